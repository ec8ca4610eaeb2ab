"""One channel as a stage of the pipeline: its settings, its frames and its saved state."""

import math
from typing import Any

import numpy as np

from bamstream.errors import InputError, SettingsError
from bamstream.kernels import quantities
from bamstream.kernels.structs import Structs
from bamstream.messages import Floats, Profile
from bamstream.metrology import acquisition, tracker, upkeep
from bamstream.metrology.fit import NO_SIGNAL, Fit
from bamstream.metrology.model import shifted
from bamstream.metrology.quality import verdict
from bamstream.metrology.state import State, Tuning
from bamstream.metrology.template import batch
from bamstream.metrology.template.pattern import new_pattern
from bamstream.metrology.template.rolling import new_template
from bamstream.metrology.template.variance import new_variance
from bamstream.settings import Settings

_FURTHEST_REFERENCE = 10  # windows from the centre: further out it is surely a mistake


class Channel:
    """Measures the frames of one channel. `state` is None while it is SEARCHING."""

    def __init__(self, index: int, pixels: int, settings: Settings, fixed: bool) -> None:
        centre = (pixels - 1) / 2
        reference_px = centre if settings.reference_px is None else settings.reference_px
        if abs(reference_px - centre) > _FURTHEST_REFERENCE * pixels:
            raise SettingsError(
                f"reference_px is {reference_px:g}, far outside the {pixels} pixels"
            )
        self.index, self._pixels = index, pixels
        self.state: State | None = None
        self._dark = acquisition.Dark(0, np.full(pixels, np.nan))  # before the first fringes
        self._tuning = Tuning(
            window=int(settings.window),
            fixed=fixed,
            reviewed=True,
            period_px=float(settings.period_px or 0),
            reference_u=reference_px / centre - 1,
            hit_sigmas=float(settings.hit_sigmas),
            change_sigmas=float(settings.chi2_sigmas),
            persistence=int(settings.persistence),
            max_outage_s=float(settings.max_outage_s),
        )

    def track(self, frames: Floats, clock: Floats, fits: Structs, filled: Floats) -> None:
        """Fill `fits` and `filled` as `tracker.track` does, for all of `frames`."""
        done, tuning = 0, self._tuning
        while done < len(frames):
            if self.state is None:
                fits["status"][done] = NO_SIGNAL
                done, work = done + 1, tracker.SEARCH
            else:
                arrays = frames, self.index, clock, fits, filled
                done, work = tracker.track(self.state, tuning, *arrays, done, math.nan)
            if work:
                last = frames[done - 1, self.index], fits[done - 1], filled[done - 1]
                self.state = upkeep.attend(self.state, tuning, work, *last, self._dark)
                if self.state is None:
                    self._dark = acquisition.Dark(self._dark.frames + 1, last[0].copy())

    def adopt(self, profile: Floats, variance: Floats, frames: float) -> bool:
        """Start from a given template, the mean of `frames` frames. False if it has no fringes."""
        self.state = acquisition.adopt(profile, variance, frames, self._tuning)
        return self.state is not None

    def start_over(self, frame: Floats, fit: Fit, filled: Floats) -> None:
        """Make a new template of the frame just measured, now read out in another way.

        It takes that measurement's shift, so the zero point stays.
        """
        first = Fit.new(hits=fit.hits) if fit.status != NO_SIGNAL else fit
        self.retemplate()
        self.state = upkeep.attend(self.state, self._tuning, tracker.SEARCH, frame, first, filled)
        fit.hits = first.hits

    def retemplate(self) -> None:
        """Start a new template from the next frames, which are measured against the old one."""
        if self.state is not None:
            tracker.move(self.state.progress, tracker.REQUEST)
            verdict.inherit(self.state.verdict, verdict.Verdict.new())

    def profile(self) -> Profile | None:
        """The template at the latest frame's shift, its variance, and that frame's residual."""
        if self.state is None:
            return None
        model: Any = self.state.model
        shift_px = self.state.motion.shift_px - model.numbers.expansion_px
        template = np.asarray(shifted(model.value, model.slope, model.half_curve, shift_px))
        return Profile(template, 1 / model.normal.weight, self.state.solution.residual.copy())

    def at_zero(self) -> tuple[Floats, Floats, float]:
        """The template and variance at a shift of 0, and the frames that it is worth."""
        if (state := self._restored(quantities.Saved(self.save()))) is None:  # It is a copy.
            raise InputError(f"channel {self.index + 1} has no fringes to make a template of")
        memory, geometry = state.template.numbers, state.template.pattern.numbers
        if state.progress.changed_frames:
            batch.empty(state.template.batch)
        # Further out the envelope would be a guess, so 0 moves to where the fringes are.
        near = abs(memory.mean_shift_px) < geometry.extrapolation_px
        zero_px = 0.0 if near else memory.mean_shift_px
        acquisition.expand(state, self._tuning, zero_px - geometry.expansion_px)
        frames = 1 / memory.noise if memory.noise else math.inf
        return state.model.value, 1 / state.model.normal.weight, frames

    def save(self) -> quantities.Quantities:
        """Everything that later results depend on. The model is worked out again from it."""
        searching = {"mode": np.array(tracker.SEARCHING), **_dark_arrays(self._dark)}
        return quantities.save(_remembered(self.state) if self.state else searching)

    def restore(self, saved: quantities.Saved) -> None:
        """Go on from `save`."""
        self.state = self._restored(saved)
        if self.state is None:
            saved.fill(arrays := _dark_arrays(self._dark))
            self._dark = acquisition.Dark(int(arrays["dark_frames"]), arrays["dark_frame"])
        elif saved.migrated:
            upkeep.complete(self.state, self._tuning)

    def _restored(self, saved: quantities.Saved) -> State | None:
        if saved["mode"].item() not in range(len(tracker.MOVES)):
            raise ValueError(f"there is no mode {saved['mode']}")
        if saved["mode"] == tracker.SEARCHING:
            return None
        modes = len(saved["template.pattern.basis"])
        harmonics = 0 if modes else len(saved["template.pattern.waveform.harmonics"]) // 2
        pattern = new_pattern(self._pixels, modes, harmonics)
        state = acquisition.new_state(new_template(pattern, new_variance(self._pixels)))
        saved.fill(_remembered(state))
        return acquisition.expand(state, self._tuning)


def _dark_arrays(dark: acquisition.Dark) -> quantities.Quantities:
    return {"dark_frames": np.array(dark.frames), "dark_frame": np.array(dark.latest)}


def _remembered(state: State) -> dict[str, Any]:
    return {
        "numbers": state.progress,
        "motion": state.motion,
        "template": state.template,
        "watch": state.watch,
        "steady": state.steady,
        "beats": state.beats,
        "sample": state.sample,
        "verdict": state.verdict,
        "hits": state.mask.hits,
        "residual": state.solution.residual,
    }
