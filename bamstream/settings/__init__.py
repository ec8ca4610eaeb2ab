"""Settings, in groups. One declaration gives a setting its flag, variable, key and limits."""

from bamstream.settings.metrology import CalibrationFiles, Settings

__all__ = ["GROUPS", "CalibrationFiles", "Settings"]

GROUPS: tuple[type, ...] = (Settings, CalibrationFiles)
"""Every group: one settings file may serve all commands."""
