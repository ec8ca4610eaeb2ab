"""The template and variance that a fit of the general model gives."""

import math

import numpy as np

from bamstream.messages import Floats
from bamstream.metrology.separation import splines
from bamstream.metrology.separation.fit import Separation
from bamstream.metrology.separation.fringes import AMPLITUDE, MOTION, PHASE, THETA
from bamstream.metrology.separation.ridge import is_lit
from bamstream.metrology.template.decomposition import Flags, pedestal_of
from bamstream.metrology.template.pattern import new_pattern
from bamstream.metrology.template.rolling import RollingTemplate, new_template
from bamstream.metrology.template.variance import new_variance

_EVERYWHERE_PX = 1e30  # A still beam is never extrapolated.


def template_of(found: Separation, travel_rad: float = 0.0) -> RollingTemplate | None:
    """Its shift is 0 at the fit's θ of 0, which is `travel_rad` from where fringes were found.

    Shifts count in the period that they had there. None if the fringes turn round, so that
    "toward higher pixels" has no meaning.
    """
    fringes, values = found.fringes, found.fringes.functions()
    harmonics, at_px = found.scale * fringes.waveform(), fringes.reference_px
    lit, slopes = is_lit(values[AMPLITUDE]), np.gradient(values[[PHASE, MOTION]], axis=1)
    here, motion_slope = splines.at(slopes, at_px)
    if not (here > 0 and (slopes[0, lit] > 0).all()):
        return None
    pattern = new_pattern(fringes.pixels, 0, len(harmonics) // 2)
    waves, geometry = pattern.waveform, pattern.numbers
    waves.harmonics[:], waves.motion[:] = harmonics, values[MOTION]
    waves.carrier[:] = np.cos(values[PHASE]), np.sin(values[PHASE])
    pattern.response[:], pattern.static[:] = 1.0, found.scale * fringes.still()
    swing = np.abs(harmonics[0]).mean()
    geometry.pedestal = pedestal_of(pattern.static) + max(swing - pattern.static.mean(), 0.0)
    geometry.wavenumber = geometry.rad_per_px = max(here + travel_rad * motion_slope, here / 2)
    geometry.reference = int(np.clip(round(at_px), 1, fringes.pixels - 2))
    geometry.scale_error, geometry.scale_drift = found.errors.slope / here, abs(motion_slope) / 2
    geometry.motion_has_shape = fringes.sizes[MOTION] > 1
    geometry.most_motion = np.abs(values[MOTION]).max()
    geometry.extrapolation_px, geometry.uneven = _EVERYWHERE_PX, _is_uneven(values[PHASE], lit)

    frames, variance = len(fringes.terms[:, THETA]), new_variance(fringes.pixels)
    law, given = variance.numbers, found.law
    law.offset, law.floor = given.offset * found.scale**2, given.floor * found.scale**2
    law.slope, law.frames = given.slope * found.scale, frames - 1
    return new_template(pattern, variance, frames, 1 / frames)


def _is_uneven(phase_rad: Floats, lit: Flags) -> bool:
    line = splines.smoothed(phase_rad, lit.astype(float), 2)
    return bool(np.ptp((phase_rad - line)[lit]) > math.pi)
