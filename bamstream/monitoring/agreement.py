"""`disagreement`: CT and MC, each held against its usual offset from ML."""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct, Structs
from bamstream.messages import WARNING
from bamstream.metrology.fit import Fit
from bamstream.monitoring.latches import DISAGREEMENT, Latch, announce, clear_if_due, observe
from bamstream.monitoring.limits import HYSTERESIS, Limits

_OFFSET_FRAMES = 10_000
"""The usual offset is a mean over about two days, so that a slow parting is not learnt away."""
_SCATTER_FRAMES = 1000
"""Enough to know the scatter to 2%."""
_LEARNING_FRAMES = 24
"""Before these, the offset's own error would be over a fifth of a frame's."""
_LASTING_FRAMES = 100
"""A disagreement that lasts this long becomes the usual offset, and its alarm clears."""
_SCALE_ERROR = 0.005
"""Pixel gain gives each estimator an error of scale of its own, up to this."""


class Agreement(Struct):
    """The usual difference of one estimator from ML, and the shifts at which it was learnt."""

    count: int
    offset_px: float
    scatter: float  # its variance over that of ML
    shift1_px: float
    shift2_px: float


@part
def check(
    agreements: Structs, latch: Latch, limits: Limits, one: Fit, two: Fit, mc_px: float,
    index: int, changes: Structs,
) -> None:  # fmt: skip
    """The alarm's value is how far the worse estimator is from its usual offset."""
    ml_px, sigma_px = one.shift_px - two.shift_px, math.sqrt(one.sigma_px**2 + two.sigma_px**2)
    share = parted_px = allowed_px = 0.0
    cause = 0
    for estimator, estimate_px in enumerate((one.ct_px - two.ct_px, mc_px)):
        usual = agreements[estimator]
        if math.isnan(estimate_px) or latch.bad_frames >= _LASTING_FRAMES:
            usual.count = 0
            continue
        apart_px = estimate_px - ml_px - usual.offset_px
        moved_px = abs(one.shift_px - usual.shift1_px) + abs(two.shift_px - usual.shift2_px)
        limit_px = limits.disagreement_sigmas * sigma_px * math.sqrt(max(1.0, usual.scatter))
        limit_px += _SCALE_ERROR * moved_px
        if usual.count >= _LEARNING_FRAMES and abs(apart_px) > share * limit_px:
            share, cause = abs(apart_px) / limit_px, estimator
            parted_px, allowed_px = apart_px, limit_px
        if usual.count < _LEARNING_FRAMES or abs(apart_px) < limit_px:
            _learn(usual, apart_px, sigma_px, one, two)
    observe(latch, parted_px * limits.uas_per_px, share > 1, share < HYSTERESIS)
    if not latch.severity and latch.bad_frames >= limits.persistence:
        latch.threshold, latch.cause = allowed_px * limits.uas_per_px, cause
        announce(latch, DISAGREEMENT, WARNING, index, changes)
    clear_if_due(latch, DISAGREEMENT, limits.clear_frames, index, changes)


@part
def forget(agreements: Structs) -> None:
    """Learn the offsets anew."""
    for estimator in range(len(agreements)):
        agreements[estimator].count = 0


@part
def _learn(usual: Agreement, apart_px: float, sigma_px: float, one: Fit, two: Fit) -> None:
    usual.count += 1
    share = 1 / min(usual.count, _OFFSET_FRAMES)
    usual.offset_px += share * apart_px
    usual.shift1_px += share * (one.shift_px - usual.shift1_px)
    usual.shift2_px += share * (two.shift_px - usual.shift2_px)
    if usual.count > 1:
        square = (apart_px / sigma_px) ** 2
        usual.scatter += (square - usual.scatter) / min(usual.count - 1, _SCATTER_FRAMES)
