"""Steps and drifts of the angle, found in what is not predicted (docs/events.md)."""
