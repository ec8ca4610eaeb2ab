"""What the latest review says of a channel's error, and so of each of its results."""

import math

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.metrology.fit import MISFIT, OK, SPEED, SUSPECT, WARMING, Fit
from bamstream.metrology.motion import FASTEST_PERIODS, Motion
from bamstream.metrology.template.pattern import Geometry


class Verdict(Struct):
    """`review` decides these."""

    error_px: float  # that the template's own errors put into a shift, beside the photon noise
    correlation: float  # the noise at the fringes' frequency over that of a single pixel, less 1
    cause: int  # why the error is not known: an index into `MODEL_CAUSES`, or 0
    value: float  # what shows that
    limit: float
    unanchored: bool  # The fringes changed before the sample began, so its anchor may be off.
    restarted: bool  # The first template was made of spoilt frames, and has been replaced.
    patience: int  # the count of frames up to which such a channel is still taken to be learning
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


@part
def state_error(
    verdict: Verdict, geometry: Geometry, motion: Motion, rigid: bool, frames: int, fit: Fit
) -> None:
    """Widen a fit's photon error to the true one, or withdraw its `ok`."""
    fit.noise_px = fit.sigma_px * math.sqrt(1 + verdict.correlation)
    fit.sigma_px = math.sqrt(fit.noise_px**2 + verdict.error_px**2)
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
    if periods > FASTEST_PERIODS:
        fit.model_cause, fit.model_value, fit.model_limit = SPEED, periods, FASTEST_PERIODS
    elif verdict.cause and frames > verdict.patience:
        fit.model_cause, fit.model_value = verdict.cause, verdict.value
        fit.model_limit = verdict.limit
    if fit.model_cause:
        fit.status = SUSPECT
    elif verdict.cause and fit.status == OK:
        fit.status = WARMING
