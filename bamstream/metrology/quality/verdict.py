"""What the latest review says of a channel's error, and so of each of its results."""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.metrology.fit import MISFIT, OK, SPEED, STATIC, SUSPECT, WARMING, Fit
from bamstream.metrology.motion import FASTEST_PERIODS, Motion
from bamstream.metrology.template.pattern import Geometry

MOST_ERROR = 4.0  # times the noise. Up to here an estimate of the error is good enough to state.

_BEAT_FADES = 0.8  # a block, so that it is gone in ten
_FIRST_BEATS = 256  # frames, in which correcting a beat is part of learning
_LEAST_VISIBILITY = 1e-6  # keeps the alarm's value finite
_LEAST_REACH, _MOST_REACH = 0.5, 2.0  # of the error: the range's middle is no more exact than this


class Verdict(Struct):
    """`review` decides these."""

    error_px: float  # that the template's own errors put into a shift, beside the photon noise
    anchor_px: float  # Within half a period it is an error of scale, which starts from here
    per_px: float  # and is whole this many times in a pixel. Over a wider range this is 0.
    beat_px: float  # that stray fringes had put into the latest block of a sweep
    correlation: float  # the noise at the fringes' frequency over that of a single pixel, less 1
    cause: int  # why the error is not known: an index into `MODEL_CAUSES`, or 0
    value: float  # what shows that
    limit: float
    unanchored: bool  # The fringes changed before the sample began, so its anchor may be off.
    restarted: bool  # The first template was made of spoilt frames, and has been replaced.
    patience: int  # the count of frames up to which such a channel is still taken to be learning
    # Of fringes that were seen to move over fixed ones, and could leave only those behind.
    moved_rad: float  # their range, or 0 if no fixed ones were seen
    brightest: float  # visibility
    dimmest: float  # since then
    drowned: float  # the visibility below which the fixed ones are the stronger
    # The latest attempt to fit the general model.
    tried_seen: int
    tried_span_rad: float
    tried_frames: int
    tried_error_px: float  # by the fit's covariance
    tried_cause: int
    explained: bool  # It left no misfit.
    in_vain: int  # such fits in a row that settled nothing, after which the next one can wait


@part
def await_review(verdict: Verdict, frames: int, rigid: bool) -> None:
    """The fringes have changed. Rigid ones learn how they move at once, and others by a review."""
    verdict.tried_error_px = 0.0
    verdict.tried_seen, verdict.tried_frames, verdict.in_vain = 0, 0, 0
    verdict.tried_span_rad, verdict.unanchored = 0.0, True
    if not rigid:
        verdict.cause, verdict.patience = MISFIT, frames


def inherit(verdict: Verdict, before: Verdict) -> None:
    """Fringes that are found when others have gone may be the fixed ones that lay under those."""
    verdict.moved_rad, verdict.brightest = before.moved_rad, before.brightest
    verdict.drowned = before.drowned


@part
def note_beat(verdict: Verdict, error_px: float, noise_px: float) -> None:
    """What has changed in one block is likely to in the next, so its error fades slowly."""
    verdict.beat_px = max(error_px, _BEAT_FADES * min(verdict.beat_px, MOST_ERROR * noise_px))


@part
def state_error(
    verdict: Verdict, geometry: Geometry, motion: Motion, rigid: bool, frames: int, fit: Fit
) -> None:
    """Widen a fit's photon error to the true one, or withdraw its `ok`."""
    fit.noise_px = fit.sigma_px * math.sqrt(1 + verdict.correlation)
    reach = abs(fit.shift_px - verdict.anchor_px) * verdict.per_px if verdict.per_px else 1.0
    error_px = verdict.error_px * min(max(reach, _LEAST_REACH), _MOST_REACH)
    fit.sigma_px = math.sqrt(fit.noise_px**2 + error_px**2 + verdict.beat_px**2)
    verdict.dimmest = min(verdict.dimmest, fit.visibility)
    fit.rigid, fit.uneven = rigid, geometry.uneven
    # Rigid fringes measure pixels, and others radians. The other unit takes the period's error.
    travel_px = abs(fit.shift_px - motion.found_px)
    converted_px = math.sqrt(
        fit.sigma_px**2
        + (travel_px * (geometry.scale_error + geometry.scale_drift * travel_px)) ** 2
    )
    fit.phase_sigma_rad = geometry.rad_per_px * (converted_px if rigid else fit.sigma_px)
    fit.sigma_px = fit.sigma_px if rigid else converted_px

    fit.model_cause, periods = 0, abs(motion.step_px) * geometry.wavenumber / math.tau
    beats = verdict.beat_px > MOST_ERROR * fit.noise_px
    if periods > FASTEST_PERIODS:
        fit.model_cause, fit.model_value, fit.model_limit = SPEED, periods, FASTEST_PERIODS
    elif beats and frames > max(verdict.patience, _FIRST_BEATS):
        fit.model_cause, fit.model_value = STATIC, verdict.beat_px / fit.noise_px
        fit.model_limit = MOST_ERROR
    elif 0 < fit.visibility < verdict.drowned:  # It is negative where the level is.
        fit.model_cause, fit.model_limit = STATIC, MOST_ERROR
        fit.model_value = MOST_ERROR * verdict.drowned / max(fit.visibility, _LEAST_VISIBILITY)
    elif verdict.cause and frames > verdict.patience:
        fit.model_cause, fit.model_value = verdict.cause, verdict.value
        fit.model_limit = verdict.limit
    if fit.model_cause:
        fit.status = SUSPECT
    elif (verdict.cause or beats) and fit.status == OK:
        fit.status = WARMING
