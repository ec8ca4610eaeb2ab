"""The settings that decide what the pipeline computes."""

from dataclasses import dataclass
from pathlib import Path

from bamstream.errors import SettingsError
from bamstream.settings.declare import Group, changed, setting


@dataclass(frozen=True, kw_only=True)
class Fringes(Group):
    """Which fringes are followed, and how."""

    window: int = setting(
        1000,
        "Memory of the template and variance; older frames fade out.",
        "FRAMES",
        ge=10,
        le=10**9,
    )
    period_px: float | None = setting(
        None,
        "Follow the fringes of about this period at the reference pixel, not the strongest.",
        "PIXELS",
        gt=2,
        le=1e6,
    )
    reference_px: float | None = setting(
        None,
        "The pixel whose shift is measured when the period changes; by default the centre.",
        "PIXEL",
        ge=-1e6,
        le=1e6,
    )
    max_outage_s: float = setting(
        21_600.0, "After a longer outage, the count of fringes is taken as lost.", "SECONDS", gt=0
    )


@dataclass(frozen=True, kw_only=True)
class Units(Group):
    """What a shift of the fringes stands for."""

    wavelength_nm: float | None = setting(
        None, "The light's wavelength, which gives the path in nm.", "NM", gt=0, le=1e12
    )
    passes: int = setting(
        1, "Times that the light covers the path: 2 for a Michelson's mirror.", "N", ge=1, le=10**6
    )
    uas_per_px: float = setting(325_000 / 5.5, "Angle of one pixel, in µas.", "UAS", gt=0)


@dataclass(frozen=True, kw_only=True)
class Detector(Group):
    """What the detector's readings mean, and which are not believed."""

    bias_adu: float = setting(0.0, "The detector's reading in the dark.", "ADU")
    gain_e_per_adu: float = setting(1.0, "Electrons for each count.", "GAIN", gt=0)
    saturation_adu: float | None = setting(
        None, "Readings from this value up are masked. Raw windows always mask 65535.", "ADU"
    )
    hit_sigmas: float = setting(5.0, "A pixel this far from its fit is masked.", "SIGMAS", ge=3)


@dataclass(frozen=True, kw_only=True)
class Thresholds(Group):
    """When alarms are raised and cleared."""

    chi2_sigmas: float = setting(5.0, "Threshold of the chi2 alarm.", "SIGMAS", ge=3)
    jump_sigmas: float = setting(5.7, "Threshold of the bav_jump alarm.", "SIGMAS", ge=3)
    jump_min_uas: float = setting(0.0, "Smaller steps raise no bav_jump.", "UAS", ge=0)
    disagreement_sigmas: float = setting(
        6.0, "Threshold of the disagreement alarm.", "SIGMAS", ge=3
    )
    bav_warning_uas: float | None = setting(
        None, "A BAV of this size, either way, raises bav_limit as a warning.", "UAS", gt=0
    )
    bav_critical_uas: float | None = setting(
        None, "A BAV of this size, either way, raises bav_limit as critical.", "UAS", gt=0
    )
    persistence: int = setting(
        3,
        "Frames in a row for which a fault must last to raise an alarm.",
        "FRAMES",
        ge=1,
        le=10**6,
    )
    clear_frames: int = setting(
        20, "Good frames in a row that clear an alarm.", "FRAMES", ge=1, le=10**6
    )
    spin_period_h: float | None = setting(
        None,
        "Period of the spin, or 0 for none. By default it is fitted, within 5% of 6 h.",
        "HOURS",
        ge=0,
        le=1e6,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        warning, critical = self.bav_warning_uas, self.bav_critical_uas
        if warning and critical and warning > critical:
            raise SettingsError(
                f"bav_warning_uas ({warning:g}) is above bav_critical_uas ({critical:g})"
            )


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(Thresholds, Detector, Units, Fringes):
    """The pipeline's settings, shared by `serve`, `process` and the Python API."""

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{k}={v!r}' for k, v in changed(self).items())})"


@dataclass(frozen=True, kw_only=True)
class CalibrationFiles(Group):
    """Files that the pipeline is given at its start."""

    flat_field: Path | None = setting(
        None, "Relative gain of each pixel, shaped like a frame; 0 or NaN marks a bad one.", "FILE"
    )
    template: Path | None = setting(
        None, "Measure against this fixed template, made by `bamstream template`.", "FILE"
    )
