"""From measurements to alarms: detectors and alarm states."""
