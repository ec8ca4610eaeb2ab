"""Which lane of the course's bank has predicted best, and how noisy the angle really is."""

import math
from typing import Annotated

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.monitoring.events.course import (
    CALM,
    CURVED,
    LANES,
    WORKING,
    Course,
    take_over,
    work_as,
)

EVERY_FRAMES = 16
"""Between choices. A choice takes two logarithms for each lane."""
_MEMORY_FRAMES = 3000
"""Nearly three of Gaia's spins, so that a lane is judged on every part of the signal."""
_LARGEST_SQUARE = 16.0
"""An innovation counts as 4σ at most, so that an event does not decide the choice."""
_BETTER_BY = 12.0
"""In -2 log likelihood. A stiffer lane raises more false alarms if it is wrong: it must be sure."""
_STRAIGHT_BETTER_BY = 4.0
"""Among straight lanes, whose likelihoods part ten times more slowly."""
_HOPELESS = 2 * _BETTER_BY
"""A lane that is this far behind has lost the angle."""
_OUTDATED_RATIO = 30.0
"""By this, the noise between two choices falls short of the usual once in 10⁹ times."""
_BURST_FRAMES, _BURST_RATIO = 32, 2.5
"""Noise over so few frames is known to 22% of its variance. Chance does not reach this ratio."""


class Scores(Struct):
    """Each lane's likelihood, in sums that forget."""

    squares: Annotated[Floats, LANES]  # of the innovations, over their variances
    logs: Annotated[Floats, LANES]  # of those variances, over a measurement's
    growth: Annotated[Floats, LANES]  # the product of the ratios not yet in `logs`, less 1
    recent: Annotated[Floats, LANES]  # the mean of the latest terms of `squares`
    cost: Annotated[Floats, LANES]  # -2 log likelihood at the latest choice
    weight: float  # the number of frames in the sums
    excess: float  # how far the chosen lane's innovations exceed their variance, as a share
    lately: float  # the working lane's share of `squares` since the latest choice, unclipped
    pull: float  # of the latest frame
    burst: float  # the same as `excess` for the latest few frames, glitches included


@part
def score(scores: Scores, course: Course, variance: float) -> None:
    """Add the latest innovations."""
    largest = _LARGEST_SQUARE * (1 + scores.excess) if scores.weight > EVERY_FRAMES else math.inf
    for lane in range(LANES):
        square = min(course.innovation[lane] ** 2 / course.spread[lane], largest)
        scores.squares[lane] += square
        scores.recent[lane] += (square - scores.recent[lane]) / _BURST_FRAMES
        scores.growth[lane] = (1 + scores.growth[lane]) * course.spread[lane] / variance - 1
    scores.lately += course.innovation[WORKING] ** 2 / course.spread[WORKING]
    scores.weight += 1


@part
def feel_noise(scores: Scores, pull: float) -> None:
    """Follow the noise closely, by the differences between frames, in which a step counts once."""
    square = min((pull - scores.pull) ** 2 / 2, _LARGEST_SQUARE * (1 + max(scores.burst, 0.0)))
    scores.pull, scores.burst = pull, scores.burst + (square - 1 - scores.burst) / _BURST_FRAMES


@part
def present_excess(scores: Scores) -> float:
    """The excess, but in a burst of noise twice the burst's variance, since it is little known."""
    in_burst = 1 + scores.burst > _BURST_RATIO * (1 + scores.excess)
    return 1 + 2 * scores.burst if in_burst else scores.excess


@part
def is_outdated(scores: Scores, course: Course) -> bool:
    """Whether the excess tells of a past upset, such as a step in the first frames."""
    lately = max(scores.lately / EVERY_FRAMES, 1 / 3)  # A small excess fades soon enough.
    return course.fresh > 2 * EVERY_FRAMES and 1 + scores.excess > _OUTDATED_RATIO * lately


@part
def excess_persists(scores: Scores, lane: int) -> bool:
    """Whether the latest frames still show half of the variance that the excess stands for."""
    return bool(2 * scores.recent[lane] > 1 + scores.excess)


@part
def forget(scores: Scores, course: Course) -> None:
    """Forget the course and the noise."""
    for lane in range(LANES):
        scores.squares[lane] = scores.logs[lane] = scores.growth[lane] = 0.0
    scores.weight = scores.excess = scores.burst = scores.lately = 0.0
    course.lane = course.fresh = course.frames = 0


@part
def likeliest(scores: Scores, open_lanes: int) -> int:
    """The supplest of the first `open_lanes` that is nearly the best. Call it every few frames.

    Each lane may scale its variances up, so noise above the stated error favours none of them.
    """
    kept, least = 1 - EVERY_FRAMES / _MEMORY_FRAMES, math.inf
    scores.weight, scores.lately = kept * scores.weight, 0.0
    for lane in range(WORKING):
        scores.squares[lane] *= kept
        scores.logs[lane] = kept * (scores.logs[lane] + math.log1p(scores.growth[lane]))
        scale = max(1.0, scores.squares[lane] / scores.weight)
        misfit = scores.squares[lane] / scale + scores.weight * math.log(scale)
        scores.cost[lane] = scores.logs[lane] + misfit
        if lane < open_lanes:
            least = min(least, scores.cost[lane])
    chosen = 0
    for lane in range(LANES - 1, -1, -1):
        scores.growth[lane] = 0.0
        margin = _BETTER_BY if lane < CURVED else _STRAIGHT_BETTER_BY
        if lane < open_lanes and scores.cost[lane] < least + margin:
            chosen = lane
    return chosen


@part
def choose(scores: Scores, course: Course, lane: int) -> None:
    """Make the working filter follow a lane."""
    other_kind = (lane < CURVED) != (course.lane < CURVED)
    work_as(course, lane)
    scores.excess = max(0.0, scores.squares[lane] / scores.weight - 1)
    if other_kind:
        take_over(course, WORKING, lane, 0.0)


@part
def reopen(scores: Scores, course: Course, first: int) -> None:
    """Put the lanes from `first` on level with the chosen one, in state and in score."""
    for lane in range(first, WORKING):
        _draw_level(scores, course, lane)


@part
def start_over(scores: Scores, course: Course) -> None:
    """Forget the course, and make every lane but the supplest prove itself again."""
    reopen(scores, course, 0)
    course.lane, course.fresh = 0, 0


@part
def favour_calm(scores: Scores, course: Course) -> None:
    """Count for the calm lanes that the despun angle was a straight line over whole spins."""
    if course.lane < CALM:
        for lane in range(CALM, WORKING):
            scores.logs[lane] -= _BETTER_BY


@part
def calm_for_gap(scores: Scores, course: Course) -> None:
    """Cross a long gap on the first calm lane, unless the frames before it have ruled that out.

    A suppler lane that leads by chance costs little from frame to frame, but over hours it would
    allow for any step.
    """
    plausible = scores.cost[CALM] < scores.cost[course.lane] + _BETTER_BY
    if CURVED <= course.lane < CALM and plausible:
        work_as(course, CALM)
        take_over(course, WORKING, CALM, 0.0)


@part
def rescue(scores: Scores, course: Course) -> None:
    """Give another chance to the stiffer lanes that a passing disturbance has thrown off."""
    for lane in range(course.lane + 1, WORKING):
        if scores.cost[lane] > scores.cost[course.lane] + _HOPELESS:
            _draw_level(scores, course, lane)


@part
def _draw_level(scores: Scores, course: Course, lane: int) -> None:
    chosen = course.lane
    scores.squares[lane], scores.logs[lane] = scores.squares[chosen], scores.logs[chosen]
    scores.growth[lane] = scores.growth[chosen]
    take_over(course, lane, WORKING, 0.0)
