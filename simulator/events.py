"""What can happen to the instrument during a run."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from bamstream.messages import Floats, Integers

MAX_FRAMES = 10**12


class Table(BaseModel):
    """A table of a scenario file: immutable, finite, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Change(Table):
    """Starts at `frame` and lasts for `frames`, or for good; in one `channel`, or in all.

    It comes at once, evenly over `ramp_s`, or exponentially with the time constant `tau_s`. It
    dies away again with the time constant `decay_s`.
    """

    frame: int = Field(ge=0, le=MAX_FRAMES)
    frames: int | None = Field(default=None, ge=1, le=MAX_FRAMES)
    channel: Literal[1, 2] | None = None
    ramp_s: float | None = Field(default=None, gt=0)
    tau_s: float | None = Field(default=None, gt=0)
    decay_s: float | None = Field(default=None, gt=0)

    def lasts(self, seq: Integers) -> NDArray[np.bool_]:
        """Which of the frames `seq` the change acts on."""
        since = seq - self.frame
        return (since >= 0) & (since < (self.frames or np.inf))

    def course(self, age_s: Floats) -> Floats:
        """The share of its full size that the change has, this long after its start."""
        age_s = np.maximum(age_s, 0)
        share = np.minimum(age_s / self.ramp_s, 1) if self.ramp_s else np.ones_like(age_s)
        if self.tau_s:
            share *= -np.expm1(-age_s / self.tau_s)
        if self.decay_s:
            share *= np.exp(-age_s / self.decay_s)
        return share


class BavStep(Change):
    """The BAV rises by `size_uas`: channel 1 moves up or, if it is named, channel 2 moves down."""

    kind: Literal["bav_step"] = "bav_step"
    size_uas: float


class FluxStep(Change):
    """The laser brightens by `fraction`."""

    kind: Literal["flux_step"] = "flux_step"
    fraction: float = Field(ge=-1, le=1000)


class BackgroundStep(Change):
    """The background rises by `fraction` of the fringes' nominal mean level."""

    kind: Literal["background_step"] = "background_step"
    fraction: float = Field(ge=-1000, le=1000)


class ShapeChange(Change):
    """The envelope is multiplied by a smooth wave of height `fraction`; the phase stays."""

    kind: Literal["shape_change"] = "shape_change"
    fraction: float = Field(ge=-1, le=1)


class PeriodChange(Change):
    """The pattern stretches by `ppm` about `reference_px`, by default the window's centre."""

    kind: Literal["period_change"] = "period_change"
    ppm: float = Field(ge=-500_000, le=500_000)
    reference_px: float | None = None


class Fade(Change):
    """The moving fringes lose `fraction` of their contrast; the beam and stray fringes stay."""

    kind: Literal["fade"] = "fade"
    fraction: float = Field(default=1, ge=0, le=1)


class LaserOff(Change):
    """Only the background is left."""

    kind: Literal["laser_off"] = "laser_off"


class CosmicRays(Change):
    """A shower: `tracks` more in each window, on average."""

    kind: Literal["cosmic_rays"] = "cosmic_rays"
    tracks: float = Field(default=60, ge=0, le=10_000)


class Gap(Table):
    """Nothing is exposed for `seconds` before `frame`: `time` jumps, and `seq` does not."""

    kind: Literal["gap"] = "gap"
    frame: int = Field(ge=0, le=MAX_FRAMES)
    seconds: float = Field(gt=0, le=1e9)


Event = Annotated[
    BavStep
    | FluxStep
    | BackgroundStep
    | ShapeChange
    | PeriodChange
    | Fade
    | LaserOff
    | CosmicRays
    | Gap,
    Field(discriminator="kind"),
]
