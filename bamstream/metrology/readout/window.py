"""One channel's raw windows: surveys their geometry when that is due, and keeps it until then.

Between two surveys the sum of the rows is one fixed linear map, so the zero point cannot drift.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.kernels import quantities
from bamstream.kernels.quantities import Quantities, Saved
from bamstream.messages import Floats, Integers
from bamstream.metrology.readout import model as models
from bamstream.metrology.readout import reducer, reduction
from bamstream.metrology.readout.field import Field, field_of
from bamstream.metrology.readout.first_fit import Mask
from bamstream.metrology.readout.geometry import TINY, Geometry
from bamstream.metrology.readout.merit import coherence, information, is_better
from bamstream.metrology.readout.model import Noise
from bamstream.metrology.readout.reducer import Frame
from bamstream.metrology.readout.reduction import Watch
from bamstream.metrology.readout.settling import Reducer
from bamstream.metrology.readout.survey import survey
from bamstream.metrology.readout.sweep import FULL_SCALE_ADU, Detector
from bamstream.settings import Settings

_SECOND_LOOK = 4  # frames after a new geometry, in case its frame was spoilt
_ROUTINE = 8192  # frames between surveys that nothing calls for, which then take 2% of the time
_LEAST_PATIENCE = 16  # frames. The wait doubles with each survey that changes nothing...
_MOST_PATIENCE = 512  # ...up to this, at which surveys take a fifth of the time at worst.
_DARK_PATIENCE = 64  # frames between searches for fringes, where no change calls for one
_WORTH_A_CHANGE = 1.03  # in variance. A change costs the template, so it must gain this much.
_GIVEN_HANDICAP = 1.2  # After an upgrade, an undisturbed record is worth 10% more error.
_DOUBTFUL_MARKS = 0.02  # of the window. With fewer marks it does not matter whether they have gone.
_LIGHTER = 0.1  # of the mean light. Marks that have gained so much may have gone.
_NO_FRINGES = math.pi / 2  # A wavenumber that splits any profile into parts of a similar size.


class Window:
    """Reduces the windows of one channel to profiles."""

    def __init__(
        self,
        index: int,
        shape: tuple[int, ...],
        detector: Detector,
        settings: Settings,
        fixed: bool,
    ) -> None:
        self.index, self._shape, self._detector = index, shape, detector
        self._sigmas, self._period_px = float(settings.hit_sigmas), settings.period_px
        self._fixed = fixed  # A fixed template needs the geometry to stay.
        self.geometry: Geometry | None = None  # until fringes are seen
        self.marks: Mask | None = None
        self._proposed: Geometry | None = None
        self._reducer: Reducer | None = None
        self._noise, self._watch = Noise.new(), Watch.new()

    def reduce(self, frames: NDArray[Any], profiles: Floats, hits: Integers, start: int) -> int:
        """As `reduction.reduce`: it stops after a frame that is `due` for a review."""
        if self._reducer is None:
            self.review(frames[start, self.index])
        assert self._reducer is not None
        samples, noise, watch = reducer.as_bytes(frames), self._noise, self._watch
        return reduction.reduce(
            samples, self.index, self._reducer, noise, watch, profiles, hits, start
        )

    @property
    def due(self) -> bool:
        """Whether the latest frame called for a review."""
        return bool(self._watch.due)

    def review(self, readings: NDArray[Any]) -> float | None:
        """Survey one window, and take a new geometry if that is worth it.

        Returns the share of the information that the old one kept, or None if that one stays.
        """
        frame, watch = Frame.calibrated(readings, self._detector), self._watch
        proposed, self._proposed = self._proposed, None
        watch.due, watch.surveyed = False, watch.frames
        if (field := field_of(frame.clipped, self._period_px)) is None:
            self._wait(_DARK_PATIENCE, min(watch.frames + 1, _DARK_PATIENCE))
            if not watch.has_fringes and (self._reducer is None or watch.misfit_frames):
                self._start(frame, _NO_FRINGES)
            return None
        self._note_full_scale(frame.full_scale())
        if not watch.has_fringes:
            return self._first_fringes(frame, field)
        self._wait(min(max(2 * watch.patience, _LEAST_PATIENCE), _MOST_PATIENCE), _ROUTINE)
        watch.usual_power, watch.usual_contrast = watch.power, watch.contrast
        lighter = self._light_on_marks(frame) > watch.light_on_marks + _LIGHTER
        if self._fixed or (not lighter and coherence(field, self.in_use()) * _WORTH_A_CHANGE > 1):
            return None  # No survey could find anything worth a change.

        found = proposed or survey(field)
        kept, best = information(field, self.in_use()), information(field, found)
        worth_it = is_better(best, kept, _WORTH_A_CHANGE * watch.handicap)
        if not (worth_it or (lighter and self._marks_are_gone(frame, found))):
            return None
        if proposed is None:  # It may fit only this frame's noise and rays, so the next must agree.
            self._proposed, watch.routine = found, watch.frames + 1
            return None
        self.geometry, self.marks, watch.handicap = found, None, 1.0
        self._start(frame, found.wavenumber)
        return _share(kept, best)

    def _first_fringes(self, frame: Frame, field: Field) -> float | None:
        found, old, given = survey(field), self.in_use(), self.geometry is not None
        kept, best = information(field, old), information(field, found)
        # A fixed template that names no geometry was most likely made of plain sums.
        stays = given or (self._fixed and not is_better(best, kept, _WORTH_A_CHANGE))
        self.geometry = old if stays else found
        self._watch.has_fringes, self._watch.handicap = True, _GIVEN_HANDICAP if given else 1.0
        self._start(frame, found.wavenumber)
        return None if stays else _share(kept, best)

    def _wait(self, patience: int, routine: int) -> None:
        """Set the frames before a change may call for a survey, and before one is made anyway."""
        self._watch.patience, self._watch.routine = patience, self._watch.frames + routine

    def in_use(self) -> Geometry:
        """The geometry, or until there is one the plain sum."""
        return self.geometry or Geometry.rigid(np.zeros(self._shape[0]))

    def _marks_are_gone(self, frame: Frame, found: Geometry) -> bool:
        *_, marks = reducer.fitted(
            frame, found, None, self._detector, self._sigmas, found.wavenumber
        )
        return self.marks is not None and bool(2 * marks.sum() < self.marks.sum())

    def _light_on_marks(self, frame: Frame) -> float:
        """Over the window's mean, or 0 where there are too few marks to matter."""
        if self.marks is None or self.marks.mean() < _DOUBTFUL_MARKS:
            return 0.0
        sizes = np.abs(np.nan_to_num(frame.clipped))
        return float(sizes[self.marks].mean() / (sizes.mean() + TINY))

    def _note_full_scale(self, reading: float) -> None:
        if reading != FULL_SCALE_ADU:
            self._detector = self._detector._replace(full_scale=reading)
            if self._reducer is not None:
                detector = self._reducer.detector._replace(full_scale=reading)
                self._reducer = self._reducer._replace(detector=detector)

    def _start(self, frame: Frame, wavenumber: float) -> None:
        """Fit a new model. Marks are looked for with the first that has fringes."""
        marks, watch = self.marks, self._watch
        if marks is None and not watch.has_fringes:
            marks = np.zeros(self._shape, bool)
        geometry = self.in_use()
        self._reducer, self._noise, marks = reducer.fitted(
            frame, geometry, marks, self._detector, self._sigmas, wavenumber
        )
        if watch.has_fringes:
            self.marks = marks
            watch.light_on_marks = self._light_on_marks(frame)
            self._wait(_LEAST_PATIENCE, _SECOND_LOOK)
        watch.usual_power, watch.misfit_frames = 0.0, 0

    def summing(self) -> Quantities:
        """The geometry and the marks, by name."""
        return self.in_use().fields() | ({} if self.marks is None else {"marks": self.marks.copy()})

    def adopt(self, saved: Saved) -> None:
        """Go on with what `summing` gave."""
        self.geometry = Geometry.checked(saved, self._shape[0])
        self.marks = (
            saved["marks"].astype(bool).reshape(self._shape) if _has(saved, "marks") else None
        )

    def save(self) -> Quantities:
        """A geometry, marks and a model, as far as there are any yet."""
        state: dict[str, Any] = {"watch": self._watch}
        if self.geometry is not None:
            state["geometry"] = self.summing()
        if self._proposed is not None:
            state["proposed"] = self._proposed.fields()
        if (made := self._reducer) is not None:
            state |= _learnt(made, self._noise)
            state["unit"], state["wavenumber"] = (
                np.array(made.unit),
                np.array(made.model.wavenumber),
            )
            state["full_scale"] = np.array(self._detector.full_scale)
        return quantities.save(state)

    def restore(self, saved: Saved) -> None:
        """Go on from `save`."""
        saved.under("watch").fill(self._watch)
        self.geometry = self.marks = self._reducer = None
        if _has(saved, "geometry.weights"):
            self.adopt(saved.under("geometry"))
        if _has(saved, "proposed.weights"):
            self._proposed = Geometry.checked(saved.under("proposed"), self._shape[0])
        if _has(saved, "shares"):
            self._note_full_scale(float(saved["full_scale"]))
            marks = np.zeros(self._shape, bool) if self.marks is None else self.marks
            unit, wavenumber = float(saved["unit"]), float(saved["wavenumber"])
            if not (unit > 0 and 1 / self._shape[1] < wavenumber < math.pi):
                raise ValueError("the read-out's unit or wavenumber is impossible")
            geometry = self.in_use()
            self._reducer = reducer.blank(
                geometry, marks, self._detector, self._sigmas, unit, wavenumber
            )
            saved.fill(learnt := _learnt(self._reducer, self._noise))
            models.set_shares(self._reducer.model, learnt["shares"])


def _share(kept: float, best: float) -> float:
    return kept / best if best > kept else 1.0


def _has(saved: Saved, name: str) -> bool:
    return saved.prefix + name in saved.quantities


def _learnt(made: Reducer, noise: Noise) -> dict[str, Any]:
    """What can be saved and restored in place. The shares are a copy."""
    model, pixels = made.model, made.detector.scale.shape[1]
    return {
        "shares": models.shares_of(model, pixels),
        "parts": model.parts[:, models.in_reach(model, pixels)],
        "excess": model.excess[models.in_reach(model, pixels)],
        "noise": noise,
    }
