"""What one channel makes of one frame."""

from bamstream.kernels.structs import Struct

WARMING, OK, SUSPECT, NO_SIGNAL = range(4)  # in the order of `messages.STATUSES`
CAUSES = ("flux", "background", "shape", "period")
BY_FLUX, BY_BACKGROUND, BY_SHAPE, BY_PERIOD = range(4)


class Fit(Struct):
    """With a status of `NO_SIGNAL`, the other fields mean nothing."""

    status: int
    shift_px: float  # by ML, at the reference pixel
    sigma_px: float
    ct_px: float
    chi2: float  # reduced, of the whole fit
    chi2_raw: float  # eq. 8
    chi2_limit: float
    flux: float  # counts in the window
    hits: int  # pixels masked
    period_px: float
    background: float  # counts a pixel
    visibility: float
    lock_lost: bool  # The count of whole fringes may be wrong from here on.
    replaced: bool  # The template was given up for other fringes.
    change_sigmas: float  # the largest departure of a watched quantity
    change_cause: int  # an index into `CAUSES`
    change_size: float  # as a fraction
    model_cause: int  # why the model cannot vouch for the stated error; 0 where it can
