"""Files and the settings to measure them with, as `process`, `template` and `inspect` take them."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from bamstream.errors import InputError
from bamstream.settings import CalibrationFiles, Layout, Settings
from bamstream.settings.declare import changed
from bamstream.settings.load import flag_name
from bamstream.storage.frames import FrameSource, open_frames

_GROUPS = ("layout", "settings", "calibration")


@dataclass(frozen=True)
class Job:
    """All that decides the results of a run."""

    inputs: Sequence[Path]
    layout: Layout = field(default_factory=Layout)
    settings: Settings = field(default_factory=Settings)
    calibration: CalibrationFiles = field(default_factory=CalibrationFiles)

    def values(self) -> dict[str, Any]:
        """Every setting by name."""
        return asdict(self.settings) | asdict(self.calibration) | asdict(self.layout)

    def given(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        return {k: v for group in _GROUPS for k, v in changed(getattr(self, group)).items()}

    def files(self) -> list[Path | None]:
        """The paths that were named, and that no output may replace."""
        return [*self.inputs, self.calibration.flat_field, self.calibration.template]

    def but(self, **values: Any) -> Self:
        """The same job with other values of these settings. May raise `SettingsError`."""
        groups = {name: getattr(self, name) for name in _GROUPS}
        for name, group in groups.items():
            groups[name] = replace(group, **{k: v for k, v in values.items() if hasattr(group, k)})
        return replace(self, **groups)

    def command(self, name: str, *more: str) -> str:
        """The line that runs a command on this job, quoted for a shell."""
        paths = (f"./{path}" if str(path).startswith("-") else str(path) for path in self.inputs)
        flags = (spell_flag(setting, value) for setting, value in self.given().items())
        return " ".join(["bamstream", name, *map(shlex.quote, paths), *flags, *more])

    def open(self) -> FrameSource:
        """The frames. A refusal that a flag can settle points to `inspect`, which tries them."""
        try:
            return open_frames(self.inputs, self.layout)
        except InputError as error:
            if " --" not in str(error):
                raise
            raise InputError(f"{error}. To see what works: {self.command('inspect')}") from None


def spell_flag(name: str, value: object) -> str:
    """A setting as it is typed."""
    text = str(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return f"{flag_name(name)} {shlex.quote(text)}"
