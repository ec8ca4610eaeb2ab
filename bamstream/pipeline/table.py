"""The channels' fits as the columns of a result."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels import quantities
from bamstream.kernels.jit import kernel
from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import MEASURES, Floats, Results
from bamstream.metrology.fit import NO_SIGNAL, SUSPECT, WARMING
from bamstream.settings import Settings

# A column of channel 2 follows that of channel 1.
_BAV, _BAV_SIGMA, _BAV_CT, _BAV_MC, _LOCK_LOSSES = map(
    MEASURES.index, ("bav_uas", "bav_sigma_uas", "bav_ct_uas", "bav_mc_uas", "lock_losses")
)
_LOS_PX, _LOS_UAS, _LOS_SIGMA, _CHI2, _CHI2_RAW, _CHI2_LIMIT = map(
    MEASURES.index,
    ("los1_px", "los1_uas", "los1_sigma_uas", "chi2_1", "chi2_raw_1", "chi2_limit_1"),
)
_FLUX, _HITS, _PERIOD, _BACKGROUND, _VISIBILITY = map(
    MEASURES.index, ("flux_1", "hits_1", "period1_px", "background_1", "visibility_1")
)
_PHASE, _PHASE_SIGMA, _PATH = map(MEASURES.index, ("phase1_rad", "phase1_sigma_rad", "path1_nm"))


class Scales(NamedTuple):
    """The settings that turn pixels into other units."""

    uas_per_px: float
    nm_per_rad: float  # NaN without a wavelength


class Counts(Struct):
    """The columns that count from the start."""

    lock_losses: int


class Table:
    """The stage that runs `tabulate`."""

    def __init__(self, settings: Settings) -> None:
        nm_per_rad = (settings.wavelength_nm or math.nan) / (math.tau * settings.passes)
        self._scales, self._counts = Scales(float(settings.uas_per_px), nm_per_rad), Counts.new()

    def run(self, fits: Structs, mc_px: Floats, results: Results, rows: slice) -> None:
        values, status = results.values, results.status_codes
        tabulate(self._counts, self._scales, fits, mc_px, values, status, rows.start)

    def follow(self, earlier: "Table") -> None:
        """Go on from the table of another zero point: the change counts as a loss of lock."""
        self._counts.lock_losses = earlier._counts.lock_losses + 1

    def save(self) -> quantities.Quantities:
        return quantities.save(self._counts)

    def restore(self, saved: quantities.Saved) -> None:
        saved.fill(self._counts)


@kernel
def tabulate(
    counts: Counts, scales: Scales, fits: Structs, mc_px: Floats, values: Floats,
    status: NDArray[np.uint8], start: int,
) -> None:  # fmt: skip
    """Write `fits[channels, frames]` into `values[MEASURES, start:]` and `status[start:]`."""
    uas_per_px = scales.uas_per_px
    for index in range(fits.shape[1]):
        row = values[:, start + index]
        for column in range(len(row)):
            row[column] = math.nan
        one, two = fits[0, index], fits[len(fits) - 1, index]
        lost = False
        for channel in range(len(fits)):
            fit = fits[channel, index]
            if fit.status != NO_SIGNAL:
                lost = lost or fit.lock_lost
                row[_LOS_PX + channel] = fit.shift_px
                row[_LOS_UAS + channel] = fit.shift_px * uas_per_px
                row[_LOS_SIGMA + channel] = fit.sigma_px * uas_per_px
                row[_CHI2 + channel], row[_CHI2_RAW + channel] = fit.chi2, fit.chi2_raw
                row[_CHI2_LIMIT + channel] = fit.chi2_limit
                row[_FLUX + channel], row[_HITS + channel] = fit.flux, fit.hits
                row[_PERIOD + channel] = fit.period_px
                row[_BACKGROUND + channel] = fit.background
                row[_VISIBILITY + channel] = fit.visibility
                row[_PHASE + channel] = fit.phase_rad
                row[_PHASE_SIGMA + channel] = fit.phase_sigma_rad
                row[_PATH + channel] = fit.phase_rad * scales.nm_per_rad
        worst = max(one.status, two.status, SUSPECT if lost else WARMING)
        if len(fits) == 2 and worst != NO_SIGNAL:
            row[_BAV] = row[_LOS_UAS] - row[_LOS_UAS + 1]
            row[_BAV_SIGMA] = math.sqrt(row[_LOS_SIGMA] ** 2 + row[_LOS_SIGMA + 1] ** 2)
            row[_BAV_CT] = (one.ct_px - two.ct_px) * uas_per_px
            row[_BAV_MC] = mc_px[index] * uas_per_px
        counts.lock_losses += lost
        row[_LOCK_LOSSES] = counts.lock_losses
        warming = worst < SUSPECT and min(one.status, two.status) == WARMING
        status[start + index] = WARMING if warming else worst
