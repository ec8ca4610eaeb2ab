"""The angle's course: a prediction from its past, with an error that stays honest across gaps.

How smoothly the angle moves is not known, so a bank of Kalman filters runs side by side, each lane
with its own guess, and the likelihoods choose among them. A curved lane follows a cubic whose
third derivative makes a random walk. A straight lane follows a line whose level and slope do, and
is open only once the spin has been taken out. The last lane is the working filter, which takes the
chosen guess. Time is counted in ticks, the usual interval between frames.
"""

from typing import Annotated

import numpy as np

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats

ORDER = 4
"""The angle and three derivatives."""

# A lane's response is about the number of frames that it averages. Lanes go from supple to stiff.
_CURVED_RESPONSES = 1.5 * 1.35 ** np.arange(15)  # up to 100, closely enough to lose under 10%
_STRAIGHT_RESPONSES = np.array([400, 400, 24, 400, 60, 150, 400, 1000.0])  # of the slope
_LEVEL_WALKS = np.array([4, 1 / 8, 0, 1 / 256, 0, 0, 0, 0])  # for a bench's coloured noise

CURVED = len(_CURVED_RESPONSES)
WORKING = CURVED + len(_STRAIGHT_RESPONSES)
LANES = WORKING + 1
CALM = WORKING - 3
"""From this lane on, the course is a line over hundreds of frames."""

WANDER = np.zeros((ORDER, LANES))
"""The variance that each derivative gains in a tick, over that of one measurement."""
WANDER[3, :CURVED] = _CURVED_RESPONSES**-8
WANDER[1, CURVED:WORKING] = _STRAIGHT_RESPONSES**-4
WANDER[0, CURVED:WORKING] = _LEVEL_WALKS

_BUTTERWORTH = (1.0, 2.6131259, 3.4142136, 2.6131259, 1.0)
"""A settled curved lane is this filter of the fourth order, with its corner at its response."""
_UNKNOWN = 1e9
"""A variance of this many measurements' knows nothing, and more would be lost in rounding."""
_NEW_VARIANCES = (1e7, 1e6, 1e5, 1e4)
"""Of the angle and its derivatives when nothing is known, likewise."""
_VARIANCE_FRAMES = 16
"""The usual variance follows the stated one this slowly, so that one bad frame does not move it."""
SETTLING_FRAMES = 2 * ORDER
"""After a new start, the innovations of these frames tell more of the prior than of the angle."""


Four = tuple[float, float, float, float]


class Course(Struct):
    """The bank of filters. The last axis is the lane."""

    state: Annotated[Floats, (ORDER, LANES)]  # µas, and µas for each tickⁿ
    covariance: Annotated[Floats, (ORDER, ORDER, LANES)]  # only on and above the diagonal
    wander: Annotated[Floats, (ORDER, LANES)]  # `WANDER`, with the working lane's
    gain: Annotated[Floats, (ORDER, LANES)]  # of the latest update
    innovation: Annotated[Floats, LANES]
    spread: Annotated[Floats, LANES]  # the innovation's variance
    ticks: float  # of the latest step
    tick: float
    variance: float  # µas², of a usual measurement
    frames: int
    fresh: int  # frames since the state was last forgotten
    lane: int  # the chosen one


@part
def carry(t: float, a: float, b: float, c: float, d: float) -> Four:
    """A value and its three derivatives, carried over `t` ticks by Taylor's series."""
    t2, t3 = t * t / 2, t * t * t / 6
    return a + t * b + t2 * c + t3 * d, b + t * c + t2 * d, c + t * d, d


@part
def forecast(course: Course, tick: float) -> tuple[float, float]:
    """The working filter's prediction and its variance."""
    t, x, p, n = tick - course.tick, course.state, course.covariance, WORKING
    taylor, variance = (1.0, t, t**2 / 2, t**3 / 6), 0.0
    for i in range(ORDER):
        variance += course.variance * course.wander[i, n] * taylor[i] ** 2 * t / (2 * i + 1)
        for j in range(ORDER):
            variance += taylor[i] * taylor[j] * p[min(i, j), max(i, j), n]
    return carry(t, x[0, n], x[1, n], x[2, n], x[3, n])[0], variance


@part
def update(course: Course, tick: float, angle: float, variance: float) -> None:
    """Predict, and take in a measurement. With `fresh` set to 0, start anew from it."""
    usual = min(variance, 2 * course.variance) if course.frames else variance
    memory = _VARIANCE_FRAMES if course.frames > _VARIANCE_FRAMES else 1
    course.variance += (usual - course.variance) / memory
    course.ticks = tick - course.tick
    if not course.fresh or not 0 < forecast(course, tick)[1] < _UNKNOWN * variance:
        _start(course, angle, variance)
    course.tick, course.frames, course.fresh = tick, course.frames + 1, course.fresh + 1
    _filter(course, course.ticks, course.variance, angle, variance)


@part
def _filter(course: Course, t: float, usual: float, angle: float, variance: float) -> None:
    """One step of every lane. Written out, so that the lanes run side by side in vectors."""
    x, p, wander, gain = course.state, course.covariance, course.wander, course.gain
    t2, t3 = t * t / 2, t * t * t / 6
    for n in range(LANES):
        # F P, row by row of P.
        r0 = carry(t, p[0, 0, n], p[0, 1, n], p[0, 2, n], p[0, 3, n])
        r1 = carry(t, p[0, 1, n], p[1, 1, n], p[1, 2, n], p[1, 3, n])
        r2 = carry(t, p[0, 2, n], p[1, 2, n], p[2, 2, n], p[2, 3, n])
        r3 = carry(t, p[0, 3, n], p[1, 3, n], p[2, 3, n], p[3, 3, n])
        # F P Fᵀ.
        p00, p01, p02, p03 = carry(t, r0[0], r1[0], r2[0], r3[0])
        _, p11, p12, p13 = carry(t, r0[1], r1[1], r2[1], r3[1])
        _, _, p22, p23 = carry(t, r0[2], r1[2], r2[2], r3[2])
        # Q: what the random walks of level, slope and third derivative add.
        w0, w1, w3 = wander[0, n] * usual * t, wander[1, n] * usual * t, wander[3, n] * usual * t
        p00 += w0 + w1 * t * t / 3 + w3 * t3 * t3 / 7
        p01, p11 = p01 + w1 * t / 2 + w3 * t3 * t2 / 6, p11 + w1 + w3 * t2 * t2 / 5
        p02, p12, p22 = p02 + w3 * t3 * t / 5, p12 + w3 * t2 * t / 4, p22 + w3 * t * t / 3
        p03, p13, p23, p33 = p03 + w3 * t3 / 4, p13 + w3 * t2 / 3, p23 + w3 * t / 2, r3[3] + w3
        # The measurement.
        x0, x1, x2, x3 = carry(t, x[0, n], x[1, n], x[2, n], x[3, n])
        new, spread = angle - x0, p00 + variance
        k0, k1, k2, k3 = p00 / spread, p01 / spread, p02 / spread, p03 / spread
        course.innovation[n], course.spread[n] = new, spread
        gain[0, n], gain[1, n], gain[2, n], gain[3, n] = k0, k1, k2, k3
        x[0, n], x[1, n] = x0 + k0 * new, x1 + k1 * new
        x[2, n], x[3, n] = x2 + k2 * new, x3 + k3 * new
        p[0, 0, n], p[0, 1, n] = k0 * variance, k1 * variance
        p[0, 2, n], p[0, 3, n] = k2 * variance, k3 * variance
        p[1, 1, n], p[1, 2, n], p[1, 3, n] = p11 - k1 * p01, p12 - k1 * p02, p13 - k1 * p03
        p[2, 2, n], p[2, 3, n], p[3, 3, n] = p22 - k2 * p02, p23 - k2 * p03, p33 - k3 * p03


@part
def work_as(course: Course, lane: int) -> None:
    """Make the working filter take a lane's guess."""
    course.lane = lane
    for order in range(ORDER):
        course.wander[order, WORKING] = WANDER[order, lane]


@part
def derivatives(course: Course, lane: int) -> int:
    """How many of the state's entries a lane uses. The others stay at 0."""
    return ORDER if (course.lane if lane == WORKING else lane) < CURVED else 2


@part
def _start(course: Course, angle: float, variance: float) -> None:
    course.fresh, course.ticks = 0, 0.0
    for lane in range(LANES):
        for i in range(ORDER):
            course.wander[i, lane] = WANDER[i, course.lane if lane == WORKING else lane]
            course.state[i, lane] = 0.0 if i else angle
            for j in range(ORDER):
                unknown = i == j and i < derivatives(course, lane)
                course.covariance[i, j, lane] = unknown * _NEW_VARIANCES[i] * variance


@part
def take_over(course: Course, lane: int, source: int, kept: float) -> None:
    """Give a lane the state of another, with that one's covariance plus `kept` times its own."""
    used = derivatives(course, lane)
    for i in range(ORDER):
        course.state[i, lane] = course.state[i, source] * (i < used)
        for j in range(ORDER):
            both = course.covariance[i, j, source] + kept * course.covariance[i, j, lane]
            course.covariance[i, j, lane] = both * (max(i, j) < used)


@part
def absorb_step(course: Course, unseen: Floats, size: float, variance: float) -> None:
    """Put a step into every lane. `unseen` is what the working state still lacks of a unit step."""
    for i in range(ORDER):
        course.state[i, WORKING] += size * unseen[i]
        for j in range(ORDER):
            course.covariance[i, j, WORKING] += variance * unseen[i] * unseen[j]
    for lane in range(WORKING):
        take_over(course, lane, WORKING, 1.0)


@part
def add_wave(course: Course, wave: complex, rate: complex) -> None:
    """Give each curved lane the state it would have if Re(wave·exp(rate·ticks)) had been added.

    A lane follows only what is slower than its response. To give it the wave's own derivatives
    would send a stiff lane off on a cubic.
    """
    for lane in range(LANES):
        if derivatives(course, lane) == ORDER:
            x = rate * _CURVED_RESPONSES[course.lane if lane == WORKING else lane]
            whole = 0j
            for power in range(ORDER, -1, -1):
                whole = whole * x + _BUTTERWORTH[power]
            for order in range(ORDER):
                followed = 0j
                for power in range(ORDER - 1 - order, -1, -1):
                    followed = followed * x + _BUTTERWORTH[power]
                for _ in range(order):
                    followed *= rate
                course.state[order, lane] += (wave * followed * whole.conjugate()).real / (
                    whole.real**2 + whole.imag**2
                )


@part
def doubt_lines(course: Course, level: float, slope: float) -> None:
    """Make the straight lanes less sure by these errors."""
    for lane in range(LANES):
        if derivatives(course, lane) < ORDER:
            course.covariance[0, 0, lane] += level**2
            course.covariance[1, 1, lane] += slope**2


@part
def doubt_level(course: Course, variance: float) -> None:
    """Add to the variance of every lane's level."""
    for lane in range(LANES):
        course.covariance[0, 0, lane] += variance
