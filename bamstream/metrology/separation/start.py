"""First guesses at the phase map and at each frame's θ, from the frames alone."""

import math

import numpy as np

from bamstream.messages import Floats
from bamstream.metrology.separation.guess import Guess
from bamstream.metrology.separation.ridge import Ridge, find_ridge
from bamstream.metrology.template.carrier import BULK

_WILD_SPANS = 8  # An etalon's peaks, in a narrow beam, stay within this.


def from_last_frame(
    frames: Floats, reference_px: float, period_px: float | None, before: Floats | None = None
) -> Guess | None:
    """From the fringes that stand out in one frame, or else in its change from the one `before`."""
    ridge = find_ridge(frames[-1], reference_px, period_px)
    if ridge is None and before is not None:
        ridge = find_ridge(frames[-1] - before, reference_px, period_px)
    if ridge is None:
        return None
    theta_rad = -np.angle(_demodulated(filled(frames), ridge))
    return Guess(ridge.phase_rad, np.ones(frames.shape[1]), theta_rad, ridge.amplitude)


def from_changes(frames: Floats, reference_px: float, period_px: float | None) -> Guess | None:
    """From the frames' first principal component, which holds nothing that stands still."""
    changes = changes_of(frames)
    component = np.linalg.eigh(changes @ changes.T)[1][:, -1] @ changes
    if (ridge := find_ridge(component, reference_px, period_px)) is None:
        return None
    # The frames' complex amplitudes lie on a circle, whose centre is the still part's (Kåsa's fit).
    points = _demodulated(filled(frames), ridge)
    points = (points - points.mean()) / points.std()
    design = np.column_stack([points.real, points.imag, np.ones(len(points))])
    x, y, _ = np.linalg.lstsq(design, np.abs(points) ** 2 / 2)[0]
    theta_rad = -np.angle(points - x - 1j * y)
    return Guess(ridge.phase_rad, np.ones(frames.shape[1]), theta_rad, ridge.amplitude)


def counted(guess: Guess, theta_rad: Floats) -> Guess:
    """With the whole periods between frames that `theta_rad` has. Both are in the order of time."""
    return guess._replace(
        theta_rad=theta_rad + np.unwrap(guess.theta_rad - theta_rad, period=math.tau)
    )


def changes_of(frames: Floats) -> Floats:
    """Each frame less its best multiple of the mean one."""
    whole = filled(frames)
    mean = whole.mean(axis=0)
    flux = whole.sum(axis=1) / mean.sum() if mean.min() >= 0 and mean.any() else np.ones(len(whole))
    return np.asarray(whole - np.outer(flux, mean))


def without_wild(frames: Floats) -> Floats:
    """With NaN for the values that lie far outside the bulk, and would wreck a first step."""
    finite = np.isfinite(frames)
    low, high = np.quantile(frames[finite], BULK) if finite.any() else (0, 0)
    return np.where(
        finite & (np.abs(frames - (low + high) / 2) <= _WILD_SPANS * (high - low)), frames, np.nan
    )


def filled(frames: Floats) -> Floats:
    """Missing pixels take the line between their neighbours."""
    whole, x = np.array(frames), np.arange(frames.shape[1])
    for line in whole:
        if not (known := np.isfinite(line)).all():
            line[:] = np.interp(x, x[known], line[known])
    return whole


def _demodulated(frames: Floats, ridge: Ridge) -> Floats:
    """Each frame's complex amplitude on the ridge's map, beside a level and the beam's shape."""
    waves = ridge.amplitude * np.array([np.cos(ridge.phase_rad), -np.sin(ridge.phase_rad)])
    design = np.vstack([waves, ridge.amplitude, np.ones(frames.shape[1])])
    cos, sin, *_ = np.linalg.lstsq(design.T, frames.T)[0]
    return np.asarray(cos + 1j * sin)
