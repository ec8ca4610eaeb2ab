"""The long-lived processor."""
