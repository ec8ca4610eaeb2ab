"""What a frame's fit says of it: its columns, its status, and the cause if it is suspect."""

import math

from bamstream.kernels.jit import part
from bamstream.metrology.estimators import centroid, ml, steady
from bamstream.metrology.fit import OK, SUSPECT, Fit
from bamstream.metrology.model import BACKGROUND, SHIFT, STRETCH, Normal, relative_flux
from bamstream.metrology.quality import change, chi2, masking
from bamstream.metrology.state import State, Tuning


@part
def describe(state: State, tuning: Tuning, normal: Normal, noise: float, fit: Fit) -> None:
    """Fill in what the fit says of the frame."""
    model, summary, terms = state.model, state.model.numbers, state.solution.terms
    pixels, flux = len(model.value), relative_flux(summary, terms)
    central_px = ml.central_shift(state.solution, model)
    fit.shift_px = central_px + terms[STRETCH] * tuning.reference_u
    fit.sigma_px = ml.shift_sigma(normal.inverse, tuning.reference_u) * math.sqrt(noise) / abs(flux)
    fit.chi2_raw = chi2.of_shift(model, normal.weight, state.mask.frame, terms[SHIFT], fit.hits)
    level = flux * (summary.level - terms[SHIFT] * summary.mean_slope) + terms[BACKGROUND]
    amplitude = flux * state.correlator.numbers.visibility * summary.level
    fit.flux, fit.background, fit.visibility = pixels * level, level - amplitude, amplitude / level
    fit.period_px = summary.period_px * (1 + 2 * terms[STRETCH] / (pixels - 1))


@part
def judge(
    state: State, tuning: Tuning, normal: Normal, phase_rad: float, changing: bool, fit: Fit
) -> None:
    """Give the frame its status, and the cause if it is suspect."""
    watch, model, solution, limit = state.watch, state.model, state.solution, tuning.change_sigmas
    summary, mask, hits, bright = model.numbers, state.mask, 0, False
    if fit.hits:
        hits = masking.count_hits(mask, solution.residual, state.progress.frames)
        bright = masking.look_like_cosmic_rays(mask, solution.residual)
        ml.forget_masked(solution, normal)
    freedom = chi2.freedom(len(model.value), fit.hits)
    precision = change.Precision(phase_rad, freedom, mask.hits.numbers.rate, bright)
    change.assess(watch, summary, solution.terms, hits, precision, limit, fit)
    if fit.change_sigmas > limit:
        fit.status = SUSPECT
        if change.misfits(watch, limit):
            fit.sigma_px *= math.sqrt(max(fit.chi2, 1.0))
        change.reject(watch, limit, not (changing or tuning.fixed))
        cause = change.name_cause(watch, summary, len(model.value), precision, limit)
        fit.change_cause, fit.change_size = cause
        return
    fit.status = OK
    if summary.rigid:
        over_shift = normal.inverse[STRETCH, STRETCH] / model.normal.inverse[SHIFT, SHIFT]
        departure_px, share = change.stretch_departure(watch, summary.wavenumber, over_shift)
        centroid.amend(fit, normal.inverse, tuning.reference_u, departure_px, share)
    elif tuning.reviewed:
        flux = relative_flux(summary, solution.terms)
        steady.amend(state.steady, solution.terms, flux, normal.inverse, tuning.reference_u, fit)
    change.accept(watch, precision)
