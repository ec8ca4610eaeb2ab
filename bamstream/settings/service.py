"""The settings of the long-running programs: endpoints, keys, the archive and logs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bamstream.settings.declare import Group, setting

FRAMES_ENDPOINT = "tcp://127.0.0.1:5555"
RESULTS_ENDPOINT = "tcp://127.0.0.1:5556"
CONTROL_ENDPOINT = "tcp://127.0.0.1:5557"


@dataclass(frozen=True, kw_only=True)
class Serving(Group):
    """What the processor connects to, binds and keeps."""

    source: str = setting(FRAMES_ENDPOINT, "Connect to this publisher of frames.", "ENDPOINT")
    publish: str = setting(RESULTS_ENDPOINT, "Bind here to publish results.", "ENDPOINT")
    data_dir: Path = setting(Path("bamstream-data"), "Keep archive and checkpoints here.", "DIR")
    archive: bool = setting(True, "Store frames, results, alarms and commands.")
    checkpoint_interval: float = setting(
        5.0, "Save the state this often while it changes.", "SECONDS", gt=0
    )
    stale_after: float | None = setting(
        None, "Raise `stale` after this silence, not after three usual intervals.", "SECONDS", gt=0
    )
    queue_mb: int = setting(
        128, "Memory for a burst from a source that has no catch-up.", "MB", ge=1
    )
    metrics: str | int | None = setting(
        None, "Serve /metrics and /health over HTTP; on loopback without a host.", "[HOST:]PORT"
    )
    insecure_control: bool = setting(False, "Allow control beyond loopback without keys.")


@dataclass(frozen=True, kw_only=True)
class Archiving(Group):
    """How a directory of recordings is kept."""

    rotate_mb: float = setting(128.0, "Start a new file at this size.", "MB", gt=0)
    rotate_hours: float = setting(24.0, "Start a new file at this age.", "HOURS", gt=0)
    min_free_mb: float = setting(256.0, "Stop storing below this much free space.", "MB", ge=0)
    keep_mb: float | None = setting(
        None, "Delete the oldest files beyond this size. Unset, nothing is deleted.", "MB", gt=0
    )


@dataclass(frozen=True, kw_only=True)
class ControlLink(Group):
    """Where the processor takes commands."""

    control: str = setting(CONTROL_ENDPOINT, "The processor's control socket.", "ENDPOINT")


@dataclass(frozen=True, kw_only=True)
class ResultsLink(Group):
    """Where a subscriber finds the processor."""

    connect: str = setting(RESULTS_ENDPOINT, "Subscribe to this publisher.", "ENDPOINT")


@dataclass(frozen=True, kw_only=True)
class Keys(Group):
    """CURVE keys, made by `bamstream keygen`. Without them a link is in the clear."""

    key: Path | None = setting(None, "This program's secret key.", "FILE.key_secret")
    server_key: Path | None = setting(
        None, "Public key of the program that this one connects to.", "FILE.key"
    )
    allow: Path | None = setting(
        None, "Folder of the public keys that may connect to this program.", "DIR"
    )


@dataclass(frozen=True, kw_only=True)
class Logging(Group):
    """What a program says about itself, on standard error."""

    log_format: Literal["text", "json"] = setting("text", "Form of log lines.", "text|json")
    log_level: Literal["debug", "info", "warning", "error"] = setting(
        "info", "The least that is logged: debug, info, warning or error.", "LEVEL"
    )
