"""Keep the history's spin signal fitted as results come."""

from time import monotonic

import numpy as np

from bamstream.analysis.decompose import LEAST_ROWS, decompose
from bamstream.analysis.model import SmoothModel
from bamstream.messages import Floats
from bamstream.views.dashboard.history import History

_WINDOW_PERIODS, _LEAST_WINDOW_ROWS, _MOST_WINDOW_ROWS = 4, 4000, 50_000
# A long history is fitted this many rows at a time, so that live results need not wait for it.
_STRIDE_ROWS = 20_000
_LEAST_REST_S, _REST_PER_WORK = 1.0, 10


class Despinner:
    """Fits the report's model to the latest periods, and predicts the spin between fits.

    Until a whole period is in there are no harmonics, and the model's trend stands in for them.
    """

    def __init__(self, history: History, period_s: float) -> None:
        self._history, self._period_s = history, period_s
        self._model: SmoothModel | None = None
        self._fitted_to = -np.inf
        self._due = 0.0

    @property
    def has_harmonics(self) -> bool:
        return self._model is not None and len(self._model.spin_knots_s) > 0

    def step(self) -> None:
        """Do a bounded piece of the work that is due."""
        time = self._history.columns["time"]
        if len(time) and time[-1] < self._fitted_to:
            self._model, self._fitted_to = None, -np.inf
        first = int(np.searchsorted(time, self._fitted_to, side="right"))
        if first == len(time):
            return
        behind = len(time) - first > _STRIDE_ROWS
        if behind or monotonic() >= self._due:
            began = monotonic()
            self._fit(time, first, min(first + _STRIDE_ROWS, len(time)))
            rest_s = max(_LEAST_REST_S, _REST_PER_WORK * (monotonic() - began))
            self._due = 0.0 if behind else monotonic() + rest_s
        elif self._model and self.has_harmonics:
            new = first + np.count_nonzero(np.isfinite(self._history.columns["spin_uas"][first:]))
            if new < len(time):
                self._history.set_spin(slice(new, None), self._model.spin(time[new:]))

    def _fit(self, time: Floats, first: int, last: int) -> None:
        start = int(np.searchsorted(time, time[first] - _WINDOW_PERIODS * self._period_s))
        start = max(min(start, first - _LEAST_WINDOW_ROWS), first - _MOST_WINDOW_ROWS, 0)
        columns, rows = self._history.columns, slice(start, last)
        time, value = time[rows], columns[self._history.quantity][rows]
        self._fitted_to = float(time[-1])
        good = np.isfinite(value) & (columns["ok"][rows] > 0)
        if 2 * good.sum() < np.isfinite(value).sum():
            good = np.isfinite(value)
        if good.sum() >= LEAST_ROWS:
            cadence_s = float(np.median(np.diff(time)))
            parts = decompose(time[good], value[good], None, {}, cadence_s, self._period_s)
            model = self._model = parts.fit.model()
            smooth = np.where(
                (time >= model.start) & (time <= model.end), model.trend(time), np.nan
            )
            self._history.set_spin(rows, model.spin(time) if self.has_harmonics else smooth)
