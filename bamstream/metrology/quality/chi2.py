"""The reduced χ² of a frame: as the paper has it (eq. 8), and of the whole fit."""

from bamstream.kernels.jit import part
from bamstream.messages import Floats
from bamstream.metrology.model import TERMS, Model, shifted


@part
def freedom(pixels: int, masked: int) -> int:
    """The degrees of freedom that the whole fit leaves."""
    return max(pixels - masked - TERMS, 1)


@part
def of_shift(model: Model, weight: Floats, frame: Floats, shift_px: float, masked: int) -> float:
    """Eq. 8, where only the shift is removed. The variance includes the template's own."""
    total = 0.0
    for x in range(len(frame)):
        h = frame[x] - shifted(model.value[x], model.slope[x], model.half_curve[x], shift_px)
        total += weight[x] * h * h
    return total / ((len(frame) - masked - 1) * (1 + model.numbers.template_noise))
