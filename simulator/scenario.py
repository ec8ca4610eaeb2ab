"""Scenarios: everything that decides a simulated run, from TOML or from keywords."""

import difflib
import tomllib
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from bamstream.errors import SettingsError
from bamstream.messages import DEFAULT_CADENCE_S, MAX_PIXELS, MIN_PIXELS
from bamstream.text import read_toml
from bamstream.utc import parse_utc
from simulator.events import MAX_FRAMES, Change, Event, Fade, Table

FORMAT_VERSION = 1
MAX_WINDOW_SAMPLES = 2**21
_LEAST_ORDER = 0.01
"""A scaling cannot move the fringe of order 0, so the centre must not lie on it."""
_NAMED = Path(__file__).with_name("scenarios")


def _pair(value: object) -> object:
    """One number serves both channels."""
    return (value, value) if isinstance(value, Real) else value


def _terms(value: object) -> object:
    """One number is a list of one."""
    return (value,) if isinstance(value, Real) else value


_Snr = Annotated[float, Field(ge=1, le=1e8)]
_PeriodPx = Annotated[float, Field(gt=2, le=10_000)]
_Radians = Annotated[float, Field(ge=-1e6, le=1e6)]
_WavelengthNm = Annotated[float, Field(gt=0, le=1e9)]


class Scenario(Table):
    """A run of the simulator. docs/simulator.md explains each key."""

    version: int = FORMAT_VERSION
    description: str = ""
    frames: int = Field(default=4320, ge=1, le=MAX_FRAMES)
    seed: int = Field(default=0, ge=0)
    start: float = Field(default=1_704_067_200.0, ge=0, le=4e9)  # 2024-01-01T00:00:00Z
    cadence_s: float = Field(default=DEFAULT_CADENCE_S, gt=0, le=1e6)

    optics_seed: int = Field(default=0, ge=0)
    channels: Literal[1, 2] = 2
    pixels: int = Field(default=500, ge=MIN_PIXELS, le=MAX_PIXELS)
    period_px: Annotated[tuple[_PeriodPx, _PeriodPx], BeforeValidator(_pair)] = (5.5, 5.5)
    offset_px: Annotated[tuple[float, float], BeforeValidator(_pair)] = (0.0, 2.0)
    visibility: float = Field(default=0.8, ge=0, le=1)
    aberration_waves: float = Field(default=0.05, ge=0, le=0.5)
    lobe_windows: float = Field(default=0.66, ge=0.1, le=100)
    tilt_deg: float = Field(default=0.0, ge=-60, le=60)
    bow_px: float = Field(default=0.0, ge=-1000, le=1000)
    uas_per_px: float = Field(default=325_000 / 5.5, gt=0)

    chirp: Annotated[tuple[float, ...], BeforeValidator(_terms)] = ()
    turn_px: float | None = None
    spectrum_nm: tuple[_WavelengthNm, _WavelengthNm] | None = None
    etalon_f: float = Field(default=0.0, ge=0, le=1e6)
    motion: Literal["shift", "phase", "scale"] = "shift"
    order: float | None = None
    beam: Literal["moving", "still"] | None = None
    stray_visibility: float = Field(default=0.0, ge=0, le=1)
    stray_period_px: _PeriodPx | None = None

    snr: Annotated[tuple[_Snr, _Snr], BeforeValidator(_pair)] = (5e4, 5e4)
    noise: bool = True
    background: float = Field(default=0.01, ge=0, le=1000)
    read_noise_e: float = Field(default=8.4, ge=0, le=1e9)
    gain_spread: float = Field(default=0.0, ge=0, le=0.2)
    dust: float = Field(default=0.0, ge=0, lt=1)
    dust_specks: int = Field(default=30, ge=0, le=1000)
    dust_px: float = Field(default=4.0, ge=0.1, le=10_000)
    dead_pixels: int = Field(default=0, ge=0)
    cosmic_tracks: float = Field(default=0.0, ge=0, le=10_000)
    measured_cosmics: Path | None = None

    raw: bool = False
    across: int = Field(default=80, ge=1, le=1024)
    bits: int = Field(default=16, ge=8, le=16)
    bias_adu: float = Field(default=2576.0, ge=0, lt=65_535)
    electrons_per_adu: float = Field(default=3.853, gt=0)
    saturated_pixels: int = Field(default=0, ge=0)

    spin_period_s: float = Field(default=21_600.0, gt=0)
    wander_deg: float = 0.0
    wander_period_s: float = Field(default=63 * 86_400.0, gt=0)  # the precession of Gaia's axis
    harmonics_uas: tuple[float, ...] = ()
    phases_deg: tuple[float, ...] = ()
    common_uas: float = 0.0
    drift_uas_per_day: float = 0.0
    sway_rad: Annotated[tuple[_Radians, _Radians], BeforeValidator(_pair)] = (0.0, 0.0)
    sway_frames: float = Field(default=200.0, gt=0)
    sweep_rad: Annotated[tuple[_Radians, _Radians], BeforeValidator(_pair)] = (0.0, 0.0)
    acceleration_rad: Annotated[tuple[_Radians, _Radians], BeforeValidator(_pair)] = (0.0, 0.0)

    events: tuple[Event, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return (self.channels, *([self.across] if self.raw else []), self.pixels)

    @property
    def full_scale_adu(self) -> int:
        """Where raw windows clip."""
        return (1 << self.bits) - 1

    @property
    def beam_moves(self) -> bool:
        """Whether the beam goes with the fringes. Unless `beam` says, it does so in a shift."""
        return self.beam == "moving" if self.beam else self.motion == "shift"

    @property
    def is_rigid(self) -> bool:
        """Whether the light is just the two beams' own pattern, moved as a whole, as in Gaia."""
        even = not (any(self.chirp) or self.spectrum_nm) and self.turn_px is None
        fades = any(isinstance(event, Fade) for event in self.events)
        two_beams = not (self.etalon_f or self.stray_visibility or fades)
        return even and two_beams and self.motion == "shift" and self.beam_moves

    @field_validator("start", mode="before")
    @classmethod
    def _unix_seconds(cls, value: object) -> float:
        return parse_utc(str(value))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        samples = self.pixels * (self.across if self.raw else 1)
        if samples > MAX_WINDOW_SAMPLES:
            raise ValueError(f"across × pixels is {samples}; the limit is {MAX_WINDOW_SAMPLES}")
        if self.dead_pixels + self.saturated_pixels > samples:
            raise ValueError(f"there are more bad pixels than the {samples} of a window")
        if self.saturated_pixels and not self.raw:
            raise ValueError("saturated_pixels needs raw = true")
        if len(self.phases_deg) > len(self.harmonics_uas) > 0:
            raise ValueError("there are more phases_deg than harmonics_uas")
        for event in self.events:
            if isinstance(event, Change) and (event.channel or 1) > self.channels:
                raise ValueError(f"the {event.kind} is in channel 2, but there is one channel")
        if self.raw and self.bias_adu >= self.full_scale_adu:
            raise ValueError(f"bias_adu is {self.bias_adu:g}, which fills {self.bits} bits")
        return self

    @model_validator(mode="after")
    def _has_possible_fringes(self) -> Self:
        if self.visibility + self.stray_visibility > 1:
            raise ValueError("visibility and stray_visibility add up to more than 1")
        if self.spectrum_nm and self.spectrum_nm[0] == self.spectrum_nm[1]:
            raise ValueError("spectrum_nm needs two different wavelengths")
        if self.motion == "scale" and self.order is None and not self.spectrum_nm:
            raise ValueError('motion = "scale" needs spectrum_nm, or an order')
        if self.order is not None and abs(self.order) < _LEAST_ORDER:
            raise ValueError(f"order is {self.order:g}: it should be {_LEAST_ORDER} or more from 0")
        if self.turn_px is not None and abs(self.turn_px - (self.pixels - 1) / 2) < 1:
            raise ValueError("turn_px is at the window's centre, where the period is period_px")
        return self


def scenario_names() -> list[str]:
    """The scenarios that come with the simulator."""
    return sorted(path.stem for path in _NAMED.glob("*.toml"))


def scenario_path(source: str | Path) -> Path:
    """The file of a named scenario, or `source` itself."""
    if source in scenario_names():
        return _NAMED / f"{source}.toml"
    path = Path(source)
    if not path.suffix and not path.is_file():
        raise SettingsError(
            f"there is no scenario called {str(source)!r}; "
            f"give a TOML file or one of {', '.join(scenario_names())}"
        )
    return path


def load_scenario(source: str | Path | Scenario = "quiet", /, **overrides: Any) -> Scenario:
    """Read a named scenario or a TOML file, and replace the keys given as `overrides`."""
    keys = dict(source) if isinstance(source, Scenario) else _read(scenario_path(source))
    try:
        return Scenario.model_validate(keys | overrides)
    except ValidationError as error:
        name = "" if isinstance(source, Scenario) else f" {source}"
        raise SettingsError(f"scenario{name}: {_explain(error)}") from None


def parse_overrides(assignments: Iterable[str], **flags: object) -> dict[str, Any]:
    """Scenario keys from `KEY=VALUE` texts, and from those `flags` that are not None."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set is {assignment!r}: it should be KEY=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        overrides[key.strip().replace("-", "_")] = value
    return overrides | {key: value for key, value in flags.items() if value is not None}


def _read(path: Path) -> dict[str, Any]:
    keys = read_toml(path)
    if keys.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise SettingsError(
            f"{path} has scenario format {keys['version']!r}; this release reads {FORMAT_VERSION}"
        )
    if isinstance(folder := keys.get("measured_cosmics"), str):
        keys["measured_cosmics"] = path.parent / folder
    return keys


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    place = first["loc"]
    problem = first["msg"].replace("Input should", "it should").removeprefix("Value error, ")
    problem = problem.replace("a valid tuple", "a list")
    if not place:
        return problem
    key = str(place[0])
    if key == "events" and len(place) > 1:
        event = f"event {int(place[1]) + 1}"
        key = f"{place[3]} of {event} ({place[2]})" if len(place) > 3 else event
    match first["type"]:
        case "extra_forbidden":
            close = difflib.get_close_matches(key, Scenario.model_fields, n=1)
            return f"{key} is not a known key" + (f"; did you mean {close[0]}?" if close else "")
        case "missing" if place[0] == "events":
            return f"{key} is missing"
        case "union_tag_not_found":
            return f"{key} has no kind"
        case "union_tag_invalid":
            kinds = first["ctx"]
            return f"{key} is of kind {kinds['tag']!r}; the kinds are {kinds['expected_tags']}"
    return f"{key} is {first['input']!r}: {problem}"
