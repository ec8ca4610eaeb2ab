"""Settings, in groups. One declaration gives a setting its flag, variable, key and limits."""

from bamstream.settings.layout import Layout
from bamstream.settings.metrology import CalibrationFiles, Settings
from bamstream.settings.notify import NotifySettings
from bamstream.settings.service import Archiving, ControlLink, Keys, Logging, ResultsLink, Serving
from bamstream.settings.views import DashboardSettings, ReportSettings

__all__ = ["GROUPS", "CalibrationFiles", "Layout", "Settings"]

GROUPS: tuple[type, ...] = (
    Settings,
    CalibrationFiles,
    Layout,
    Serving,
    Archiving,
    ControlLink,
    ResultsLink,
    Keys,
    Logging,
    ReportSettings,
    DashboardSettings,
    NotifySettings,
)
"""Every group: one settings file may serve all commands."""
