"""What the kernels of one channel remember, as named tuples of arrays.

Arrays are `[pixels]` unless noted. Single numbers live in one record, `State.numbers[0]`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import Floats

Record = Any
"""One element of a structured array, whose fields a kernel reads as attributes."""
Records = NDArray[Any]

# The terms fitted to every frame. With u running from -1 to 1 across the window, the model is
#     (e0 + e1 u + ... + e4 u^4) T(x - shift - stretch u) + background g(x).
SHIFT, STRETCH, BACKGROUND, ENVELOPE = 0, 1, 2, 3
ENVELOPE_TERMS = 5
TERMS = ENVELOPE + ENVELOPE_TERMS

# After a change of shape, one fit has an envelope and a background of up to this degree.
WIDE_DEGREE = 16
WIDE_TERMS = 2 + 2 * (WIDE_DEGREE + 1)


class Tuning(NamedTuple):
    """The settings that the kernels use. All are floats, so that one signature serves."""

    window: float
    fixed: float  # 1 when the template is never updated
    reference_u: float
    hit_sigmas: float
    change_sigmas: float
    persistence: float
    max_outage_s: float


class Template(NamedTuple):
    """What has been learnt of the pattern: T = gain × (S + lift) - lift + still. Only S moves."""

    basis: Floats  # [modes, pixels]
    derivative: Floats  # [modes, modes]
    coefficients: Floats  # [modes]: S at the anchor
    gain: Floats
    still: Floats  # orthogonal to the basis
    excess: Floats  # each pixel's variance over that of the noise law


class Model(NamedTuple):
    """The template worked out at the anchor, a shift close to those of the latest frames."""

    axis: Floats  # u
    smooth: Floats  # S
    smooth_slope: Floats
    value: Floats  # T
    slope: Floats
    half_curve: Floats  # T'' / 2
    gain: Floats  # the template's own array
    weight: Floats  # 1 / variance
    even: Floats  # CT: the correlation at lag 0 is the frame's dot product with this
    odd: Floats  # CT: and this gives the difference of the correlations either side
    normal: Floats  # [TERMS, TERMS]
    inverse: Floats  # [TERMS, TERMS]
    mean_powers: Floats  # [ENVELOPE_TERMS]: of u, weighted by the light


class Wide(NamedTuple):
    """Scratch space for a fit of `WIDE_TERMS`."""

    jacobian: Floats
    gradient: Floats
    normal: Floats
    inverse: Floats


class Work(NamedTuple):
    """The fit of the latest frame, and scratch space."""

    frame: Floats  # with the model's values in place of masked pixels
    residual: Floats  # 0 in masked pixels
    mask: NDArray[np.uint8]
    weight: Floats  # 0 in masked pixels
    terms: Floats  # [TERMS]
    gradient: Floats  # [TERMS]
    step: Floats  # [TERMS]: the last correction, which `residual` does not include
    normal: Floats  # [TERMS, TERMS]: without the masked pixels
    inverse: Floats  # [TERMS, TERMS]
    rows: Floats  # [TERMS, pixels]
    modes: Floats  # [3, modes]
    wide: Wide


class Batch(NamedTuple):
    """Sums over the frames that have not yet been folded into the template."""

    terms: Floats  # [TERMS]
    steps: Floats  # [TERMS]
    residual: Floats
    square: Floats
    missed: Floats  # frames in which the pixel was masked
    hit_run: Floats  # length of the pixel's latest run of hits
    hit_sum: Floats  # its residuals over that run
    hit_frame: Floats  # where that run ends


# The quantities that are watched for sudden changes, in this order.
WATCHED = 9


class Watch(NamedTuple):
    """The recent behaviour of each watched quantity. Arrays are `[WATCHED]`."""

    latest: Floats
    level: Floats
    trend: Floats
    scatter: Floats  # mean square departure from the level, in units of photon noise
    pending: Floats  # the scatter a short while ago
    settled: Floats  # and before that
    sigmas: Floats  # the latest departure over its usual size


class State(NamedTuple):
    """Everything about one channel."""

    numbers: Records
    template: Template
    model: Model
    work: Work
    batch: Batch
    watch: Watch


def record_type(*names: str, **shapes: int | tuple[int, ...]) -> np.dtype[Any]:
    """A record of floats, and of arrays of floats with shapes that the compiler can rely on."""
    arrays = [(name, np.float64, shape) for name, shape in shapes.items()]
    plain = np.dtype([*arrays, *((name, np.float64) for name in names)], align=True)
    return np.dtype((np.record, plain))


NUMBERS = record_type(
    # The template.
    "wavenumber",  # of the basis, in radians a pixel
    "period_px",
    "stretch_folded_px",  # since the basis was chosen
    "lift",  # keeps the multiplier of the pixel gain positive, whatever the data's zero
    "memory",  # frames in the template, up to the window
    "template_noise",  # its variance over that of one frame
    "home_px",  # the mean shift of those frames
    "reach_px",  # how far the envelope may be extrapolated from there
    "creep_px",  # not yet counted into the anchor
    "age",  # frames since the template was started afresh
    # The noise law: variance = excess × max(noise_base + noise_slope × T, noise_floor).
    "noise_base",
    "noise_slope",
    "noise_floor",
    "noise_memory",
    "excess_noise",  # the variance that chance alone gives a pixel's excess
    "hit_rate",
    # The model.
    "stale",  # 1 when it has to be worked out again, at the latest shift
    "anchor_px",
    "leash_px",  # how far a frame may be from the anchor
    "level",  # the mean of T
    "mean_slope",
    "peak",
    "visibility",
    "ct_cos_even",
    "ct_cos_odd",
    "ct_sin_even",
    "ct_sin_odd",
    "ct_bend",
    # The stream.
    "frames",  # with fringes
    "shift_px",  # of the latest such frame
    "speed_px",  # a frame
    "unseen_ticks",
    "unseen_s",
    "last_gain",  # the share of the residual's χ² that the fit's last step took away
    "dark_frames",
    "batched",
    "batch_noise",  # the latest batched frame's expected variance over the model's
    "watched",  # frames behind the watch's scatter
    "suspect_frames",  # in a row
    "misfit_frames",  # of those, with a bad χ²
    "relearn",  # 1 while an operator's request is being served
    "refitted",  # the age at which the basis was last chosen
    "search_due",  # 1 when fringes unlike the template's should be looked for
    "refit_due",  # 1 when the basis should be chosen again
)

FIT = record_type(
    "status",
    "shift_px",
    "sigma_px",
    "ct_px",
    "chi2",
    "chi2_raw",
    "chi2_limit",
    "flux",
    "hits",
    "period_px",
    "background",
    "visibility",
    "lock_lost",
    "replaced",  # 1 where the template was given up for other fringes
    "change_sigmas",  # the largest departure of a watched quantity
    "change_cause",
    "change_size",  # as a fraction
)
"""What one channel makes of one frame."""

WARMING, OK, SUSPECT, NO_SIGNAL = 0, 1, 2, 3
CAUSES = ("flux", "background", "shape", "period")
BY_FLUX, BY_BACKGROUND, BY_SHAPE, BY_PERIOD = 0, 1, 2, 3


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def blank_state(pixels: int, modes: int) -> State:
    """A state of the right shapes, all zero but for the axis."""

    def lines(count: int) -> list[Floats]:
        return [aligned(pixels) for _ in range(count)]

    def small(*shape: int) -> Floats:
        return np.zeros(shape)

    template = Template(aligned(modes, pixels), small(modes, modes), small(modes), *lines(3))
    model = Model._make(
        [
            *lines(6),
            template.gain,
            *lines(3),
            small(TERMS, TERMS),
            small(TERMS, TERMS),
            small(ENVELOPE_TERMS),
        ]
    )
    model.axis[:] = np.linspace(-1, 1, pixels)
    work = Work._make(
        [
            *lines(2),
            np.zeros(pixels, np.uint8),
            *lines(1),
            *small(3, TERMS),
            *small(2, TERMS, TERMS),
            aligned(TERMS, pixels),
            small(3, modes),
            Wide(*small(2, WIDE_TERMS), *small(2, WIDE_TERMS, WIDE_TERMS)),
        ]
    )
    batch = Batch(*small(2, TERMS), *lines(6))
    return State(np.zeros(1, NUMBERS), template, model, work, batch, Watch(*small(7, WATCHED)))
