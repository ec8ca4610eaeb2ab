"""The settings of `bamstream notify`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bamstream.settings.declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class NotifySettings(Group):
    """Which alarms are sent, and where the notifier remembers what it has sent."""

    to_file: Path | None = setting(
        None, "Read URLs from here, one on each line, and keep them out of `ps`.", "FILE"
    )
    state_dir: Path = setting(Path("bamstream-notify"), "Remember here what was sent.", "DIR")
    instrument: str = setting("bamstream", "The name that starts each title.", "NAME")
    min_severity: Literal["warning", "critical"] = setting(
        "warning", "The least that is sent.", "warning|critical"
    )
    send_cleared: bool = setting(True, "Say when a lasting critical alarm is over.")
    send_replayed: bool = setting(False, "Send alarms that come of replayed frames, marked so.")
    lost_after: float = setting(
        120.0, "Say that the processor is lost after this silence.", "SECONDS", ge=2
    )
