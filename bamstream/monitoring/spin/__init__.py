"""The model of the spin that `serve`, `process` and `report` share: see docs/events.md."""
