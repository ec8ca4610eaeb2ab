"""The dashboard: a subscriber that serves what it hears as a live page."""
