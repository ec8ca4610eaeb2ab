"""The settings of the report and the dashboard."""

from dataclasses import dataclass

from bamstream.settings.declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class SpinSettings(Group):
    """The periodic signal that the report fits."""

    spin_period_h: float | None = setting(
        None,
        "Hold the spin's period at this; 0 means no spin. Unset, it is fitted near 6 h.",
        "HOURS",
        ge=0,
        le=1e6,
    )


@dataclass(frozen=True, kw_only=True)
class ReportSettings(SpinSettings):
    """What a report holds the results against."""

    requirement_uas: float = setting(7.0, "Stability required of the residuals.", "UAS", gt=0)


@dataclass(frozen=True, kw_only=True)
class DashboardSettings(Group):
    """Where the dashboard listens, whom it answers and how much it keeps."""

    host: str = setting("127.0.0.1", "Address that the page is served on.", "ADDRESS")
    port: int = setting(5006, "Port of the page; 0 takes a free one.", "PORT", ge=0, le=65535)
    allow_host: str | None = setting(
        None, "Further names by which browsers reach the page, with commas.", "NAME[:PORT]"
    )
    allow_commands: bool = setting(False, "Let the page acknowledge and shelve alarms.")
    history_days: float = setting(31.0, "Days of results to load and keep.", "DAYS", gt=0, le=400)
    spin_period_h: float | None = setting(
        None, "Has no effect here: give it to `serve`, which removes the spin.", "HOURS", ge=0
    )
