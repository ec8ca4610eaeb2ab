"""One channel: finds its fringes, builds its template, and hands the frames to the kernels."""

import copy

import numpy as np

from bamstream.errors import InputError
from bamstream.kernels.jit import read_only
from bamstream.messages import Floats, Profile
from bamstream.metrology import model, tracking
from bamstream.metrology.decomposition import Decomposition, decompose, lift_of
from bamstream.metrology.state import (
    BY_PERIOD,
    BY_SHAPE,
    FIT,
    NO_SIGNAL,
    SHIFT,
    WARMING,
    Records,
    State,
    Tuning,
    blank_state,
)

_FAINTEST_SUCCESSOR = 0.02


class Channel:
    """Measures the frames of one channel. `state` is None until fringes have been seen."""

    def __init__(self, index: int, tuning: Tuning) -> None:
        self.index = index
        self.tuning = tuning
        self.state: State | None = None

    def track(self, frames: Floats, clock: Floats, fits: Records, mended: Floats) -> None:
        """Fill `fits` and `mended` as `tracking.track` does, for all of `frames`."""
        done = 0
        while done < len(frames):
            if self.state is None:
                fits["status"][done] = NO_SIGNAL
                done += 1
            else:
                done = tracking.track(
                    self.state, self.tuning, frames, self.index, clock, fits, mended, done
                )
                numbers = self.state.numbers[0]
                if numbers["refit_due"]:
                    self._refit(self.state)
                if not numbers["search_due"] or self.tuning.fixed:
                    continue
            last = slice(done - 1, done)
            self._acquire(frames[last], fits[last], mended[last])

    def adopt(self, template: Floats, variance: Floats, frames: float) -> bool:
        """Start from a given template, the mean of `frames` frames. False if it has no fringes."""
        parts = decompose(template)
        if parts is None:
            return False
        known = np.isfinite(template) & (variance > 0)
        whole = np.where(known, template, parts.moving())
        self.state = state = _start(parts, whole, np.where(known, variance / frames, 0.0), 0.0)
        numbers = state.numbers
        _set_noise_law(state, template[known], variance[known])
        law = numbers["noise_base"] + numbers["noise_slope"] * template
        state.template.excess[:] = np.where(
            known, variance / np.maximum(law, numbers["noise_floor"]), 1e12
        )
        numbers["memory"], numbers["template_noise"] = self.tuning.window, 1 / frames
        self._place(state)
        return True

    def retemplate(self) -> None:
        """Start a new template from the next frames, which are measured against the old one."""
        if self.state is not None:
            self.state.numbers["relearn"] = 1

    def profile(self) -> Profile | None:
        """The template at the latest frame's shift, its variance, and that frame's residual."""
        if self.state is None:
            return None
        numbers, placed = self.state.numbers[0], self.state.model
        s = numbers["shift_px"] - numbers["anchor_px"]
        template = placed.value + s * (s * placed.half_curve - placed.slope)
        return Profile(template, 1 / placed.weight, self.state.work.residual.copy())

    def at_zero(self) -> tuple[Floats, Floats, float]:
        """The template and variance at a shift of 0, and the frames that it is worth."""
        if self.state is None:
            raise InputError(f"channel {self.index + 1} has no fringes to make a template of")
        state = copy.deepcopy(self.state)
        numbers = state.numbers[0]
        if numbers["suspect_frames"]:
            numbers["batched"] = 0
        # Beyond its reach the envelope would be a guess, so 0 moves to where the fringes are.
        near = abs(numbers["home_px"]) < numbers["reach_px"]
        numbers["shift_px"] = 0.0 if near else numbers["home_px"]
        self._place(state)
        return state.model.value, 1 / state.model.weight, 1 / max(numbers["template_noise"], 1e-300)

    def _place(self, state: State) -> None:
        """Have the kernel work out the model, by giving it no frames."""
        state.numbers["stale"] = 1
        frames, fits, rows = read_only(np.empty((0, 0, 0))), np.empty(0, FIT), np.empty((0, 0))
        tracking.track(state, self.tuning, frames, 0, rows, fits, rows, 0)

    def _acquire(self, frames: Floats, fits: Records, mended: Floats) -> None:
        """Make a template of one frame, if it has fringes, and give it the latest known shift."""
        frame = frames[0, self.index]
        parts = decompose(frame)
        if parts is None:
            return
        old = self.state.numbers[0] if self.state else None
        shift_px = 0.0 if old is None else old["shift_px"]
        moving = parts.moving()
        if old is not None and not old["relearn"]:
            # A detector's own ripple shows in the dark. It must not cost the template.
            amplitude = np.sqrt(2) * parts.moving(1).std() / parts.wavenumber
            if amplitude < _FAINTEST_SUCCESSOR * abs(old["visibility"] * old["level"]):
                return
        mended[0] = np.where(parts.trusted, frame, moving)
        self.state = state = _start(parts, mended[0], np.inf, shift_px)
        # Until there is a second frame, whatever does not move has to stand in for the noise.
        _set_noise_law(state, moving[parts.trusted], (frame - moving)[parts.trusted] ** 2)
        self._place(state)
        numbers = state.numbers[0]
        amplitude = numbers["visibility"] * numbers["level"]
        first = {
            "status": WARMING,
            "shift_px": shift_px,
            "ct_px": shift_px,
            "sigma_px": np.sqrt(state.model.inverse[SHIFT, SHIFT]),
            "flux": mended[0].sum(),
            "hits": np.sum(~parts.trusted),
            "period_px": numbers["period_px"],
            "background": numbers["level"] - amplitude,
            "visibility": numbers["visibility"],
            "lock_lost": 0,
            "replaced": 0,
            "change_sigmas": 0.0,
        }
        if old is not None:
            change = numbers["period_px"] / old["period_px"] - 1
            by_period = abs(change) * parts.wavenumber * len(frame) > 1
            first |= {
                "lock_lost": 1,
                "replaced": 1,
                "change_sigmas": 1 / (parts.wavenumber * first["sigma_px"]),
                "change_cause": BY_PERIOD if by_period else BY_SHAPE,
                "change_size": change if by_period else 1.0,
            }
        fits[:] = np.nan
        for name, value in first.items():
            fits[name] = value

    def _refit(self, old: State) -> None:
        """Choose the basis again from the template itself, which stays exactly what it was."""
        old.numbers["refit_due"] = old.numbers["stretch_folded_px"] = 0
        old.numbers["refitted"] = old.numbers["age"]
        parts = decompose(old.model.value)
        if parts is None:
            return
        fresh = blank_state(len(old.model.value), len(parts.basis))
        fresh.numbers[:] = old.numbers
        fresh.template.excess[:] = old.template.excess
        fresh.work.residual[:] = old.work.residual
        self.state = fresh._replace(batch=old.batch, watch=old.watch)
        noise = old.numbers["template_noise"] / old.model.weight
        _install(self.state, parts, old.model.value, noise)
        self._place(self.state)


def _start(parts: Decomposition, template: Floats, noise: Floats | float, shift_px: float) -> State:
    state = blank_state(len(template), len(parts.basis))
    for name in ("anchor_px", "home_px", "shift_px"):
        state.numbers[name] = shift_px
    for name in ("memory", "template_noise", "frames"):
        state.numbers[name] = 1
    state.template.excess[:] = 1
    _install(state, parts, template, noise)
    return state


def _install(state: State, parts: Decomposition, template: Floats, noise: Floats | float) -> None:
    """Make `template`, whose own variance is `noise`, the state's."""
    numbers = state.numbers
    state.template.basis[:] = parts.basis
    state.template.derivative[:] = parts.derivative
    state.template.coefficients[:] = parts.coefficients
    numbers["wavenumber"], numbers["period_px"] = parts.wavenumber, 2 * np.pi / parts.wavenumber
    # Outside the window a polynomial of degree n grows e-fold in about pixels / n² pixels.
    numbers["reach_px"] = len(template) / parts.degree**2

    # What does not move is pixel gain, as far as it stands out of the template's own noise.
    moving = parts.moving()
    rest = template - moving
    expected = np.median(np.broadcast_to(noise, rest.shape)[parts.trusted])
    real = max(0.0, 1 - 1.2 * expected / max(np.mean(rest[parts.trusted] ** 2), 1e-300))
    by_gain = np.where(parts.trusted, real * rest, rest)
    numbers["lift"] = lift = lift_of(moving)
    state.template.gain[:] = 1 + by_gain / (moving + lift)
    state.template.still[:] = rest - by_gain


def _set_noise_law(state: State, values: Floats, variances: Floats) -> None:
    """Fit a line, positive throughout, to variance against signal."""
    least = values.min()
    finest = (model.FINEST_NOISE * np.abs(values).max()) ** 2
    mean = max(variances.mean(), finest)
    base, slope = mean, 0.0
    for _ in range(3):
        weights = 1 / (base + slope * (values - least))
        slope, base = np.polyfit(values - least, variances, 1, w=weights * mean)
        slope, base = (slope, max(base, 0.01 * mean)) if slope > 0 else (0.0, mean)
    state.numbers["noise_base"], state.numbers["noise_slope"] = base - slope * least, slope
    state.numbers["noise_floor"] = max(0.3 * base, finest)
