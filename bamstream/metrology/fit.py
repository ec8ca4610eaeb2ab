"""What one channel makes of one frame."""

from bamstream.kernels.structs import Struct

WARMING, OK, SUSPECT, NO_SIGNAL = range(4)  # in the order of `messages.STATUSES`
CAUSES = ("flux", "background", "shape", "period", "hits")
BY_FLUX, BY_BACKGROUND, BY_SHAPE, BY_PERIOD, BY_HITS = range(5)

MODEL_CAUSES = ("", "few_fringes", "waveform", "static", "misfit", "other_fringes", "speed")
"""Why a template cannot vouch for the error of its results."""
FEW_FRINGES, WAVEFORM, STATIC, MISFIT, OTHER_FRINGES, SPEED = range(1, len(MODEL_CAUSES))


class Fit(Struct):
    """With a status of `NO_SIGNAL`, the other fields mean nothing."""

    status: int
    shift_px: float  # by ML, at the reference pixel
    sigma_px: float
    noise_px: float  # the part of that which is new in each frame
    phase_rad: float
    phase_sigma_rad: float
    ct_px: float
    chi2: float  # reduced, of the whole fit
    chi2_raw: float  # eq. 8
    chi2_limit: float
    flux: float  # counts in the window
    hits: int  # pixels masked
    period_px: float
    background: float  # counts a pixel
    visibility: float
    rigid: bool  # The envelope moves with the fringes, as Gaia's does.
    uneven: bool  # Their period varies too much across the window for MC.
    lock_lost: bool  # The count of whole fringes may be wrong from here on.
    replaced: bool  # The template was given up for other fringes.
    rebased: bool  # The template was calibrated anew, so a step from the frame before is no event.
    change_sigmas: float  # the largest departure of a watched quantity
    change_cause: int  # an index into `CAUSES`
    change_size: float  # as a fraction
    model_cause: int  # an index into `MODEL_CAUSES`: 0 where the stated error is the true one
    model_value: float  # what shows that cause
    model_limit: float  # and where it would not
