"""The spin's signal: harmonics of one phase, whose rate is fitted.

    h(t) = (1 + growth·n) Σₖ cₖ cos(2πkn) + sₖ sin(2πkn),    n = (t − epoch) / period

This holds for a few spins about the epoch. The phase wanders, so a longer record has many epochs.
"""

import math
from typing import Annotated, NamedTuple, Self

from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats

ORDERS = 8
"""Gaia's basic angle shows harmonics up to the eighth."""
TERMS = 2 * ORDERS
"""The cosine and sine of order 1, then of order 2, and so on."""

NOMINAL_PERIOD_S = 21_600.0
"""Gaia's spin. The angle follows the Sun, which makes its period 0.3% longer."""
SEARCHED = 0.05
"""How far from the nominal period, as a share of it, a period is looked for."""
_WANDER = 0.0015
"""The share by which a wandering phase changes a known period: three times what Gaia's does."""
_ROUNDING = 1 + 1e-6
PHASE_BEND = 1e-4
"""Radians for each spin squared, by which the phase may bend. Gaia's does by 0.8 of this."""


class PeriodRange(NamedTuple):
    """The periods that a few spins may show: within `tolerance`, a share, of `centre_s`."""

    centre_s: float  # 0 where there is no spin
    tolerance: float

    @classmethod
    def of(cls, spin_period_h: float | None) -> Self:
        """What `--spin-period-h` means: not given, the period is fitted; given, it is held."""
        if spin_period_h is None:
            return cls(NOMINAL_PERIOD_S, SEARCHED)
        return cls(3600.0 * spin_period_h, _WANDER)


@part
def admits(periods: PeriodRange, period_s: float) -> bool:
    """Whether a period is in the range, or was held at its edge."""
    return abs(period_s - periods.centre_s) < _ROUNDING * periods.tolerance * periods.centre_s


class Spin(Struct):
    """The signal about one epoch. All zero, it is no signal."""

    terms_uas: Annotated[Floats, TERMS]
    epoch: float  # Unix seconds
    period_s: float
    growth: float  # of every amplitude, as a share in each spin
    fitted_at: float  # Unix seconds
    straight: bool  # whether the trend under it was a straight line
    chi2: float  # reduced, of the fit, and at least 1
    error_uas: float  # RMS, of the signal half a spin after the last data
    free_period_s: float  # the period that the data ask for, which may be out of range
    free_period_error_s: float


@part
def signal_uas(spin: Spin, time: float) -> float:
    """h(t), by Horner's rule in exp(2πin)."""
    if not spin.period_s:
        return 0.0
    spins = (time - spin.epoch) / spin.period_s
    turn, total = phasor(spins), 0j
    for order in range(ORDERS - 1, -1, -1):
        total = (total + complex(spin.terms_uas[2 * order], -spin.terms_uas[2 * order + 1])) * turn
    return total.real * (1 + spin.growth * spins)


@part
def harmonic(spin: Spin, order: int, time: float) -> tuple[complex, complex]:
    """One order of h as `wave` and `rate`: it is Re(wave·exp(rate·s)) at s seconds from `time`."""
    spins = (time - spin.epoch) / spin.period_s
    size = 1 + spin.growth * spins
    term = complex(spin.terms_uas[2 * order - 2], -spin.terms_uas[2 * order - 1])
    rate = complex(spin.growth / size / spin.period_s, math.tau * order / spin.period_s)
    return size * term * phasor(order * spins), rate


@part
def phasor(spins: float) -> complex:
    """exp(2πi·spins)."""
    return complex(math.cos(math.tau * spins), math.sin(math.tau * spins))


@part
def move_epoch(spin: Spin, epoch: float) -> None:
    """Describe the same phases about another epoch."""
    turn, rotation = phasor((spin.epoch - epoch) / spin.period_s), 1 + 0j
    for order in range(ORDERS):
        rotation *= turn
        term = complex(spin.terms_uas[2 * order], spin.terms_uas[2 * order + 1]) * rotation
        spin.terms_uas[2 * order], spin.terms_uas[2 * order + 1] = term.real, term.imag
    spin.epoch = epoch


@part
def rms_uas(spin: Spin, derivative: int) -> float:
    """The RMS over a spin of the signal (0), or of its slope against the phase in radians (1)."""
    total = 0.0
    for term in range(TERMS):
        total += (spin.terms_uas[term] * (1 + derivative * (term // 2))) ** 2
    return math.sqrt(total / 2)
