"""The results that the dashboard holds, in order of time and in bounded memory."""

from collections.abc import Sequence

import numpy as np

from bamstream.messages import Columns, Floats, Message

FIELDS = (
    *("time", "bav_uas", "bav_sigma_uas", "bav_ct_uas", "bav_mc_uas"),
    *("los1_uas", "los2_uas", "los1_sigma_uas", "flux_1", "flux_2"),
    *("chi2_1", "chi2_2", "chi2_limit_1", "chi2_limit_2"),
)
MOST_ROWS = 500_000

_NAMES = (*FIELDS, "ok", "spin_uas")
# This many results in a row that go back in time are a new run; fewer are wild times.
_REWIND_ROWS = 3
_LEAST_ROOM = 4096


class History:
    """One thread adds. Any may read `columns`, whose rows never change but for `spin_uas`."""

    def __init__(self, span_s: float, most_rows: int = MOST_ROWS) -> None:
        self.quantity = "los1_uas"
        """The angle that is shown: the BAV, as soon as there is one."""
        self.revision = 0
        self._span_s, self._most_rows = span_s, most_rows
        self._table, self._length = np.empty((len(_NAMES), 0)), 0
        self._behind: list[Floats] = []
        self._publish()

    def add(self, messages: Sequence[Message]) -> None:
        """Take `bav` messages. A run that goes back in time replaces what it covers."""
        rows = np.array([_row(message) for message in messages]).reshape(-1, len(_NAMES))
        rows[np.abs(rows) > 1e30] = np.nan
        rows = rows[np.abs(rows[:, 0]) < 1e11]
        if np.isfinite(rows[:, 1]).any():
            self.quantity = "bav_uas"
        if np.all(np.diff(rows[:, 0], prepend=self._latest()) > 0):
            self._append(rows)
        else:
            for row in rows:
                self._offer(row)
        self._publish()

    def set_spin(self, rows: slice, spin_uas: Floats) -> None:
        self.columns["spin_uas"][rows] = spin_uas
        self.revision += 1

    def _latest(self) -> float:
        return float(self._table[0, self._length - 1]) if self._length else -np.inf

    def _offer(self, row: Floats) -> None:
        if row[0] > self._latest():
            self._append(row[None])
            return
        if self._behind and row[0] <= self._behind[-1][0]:
            self._behind.clear()
        self._behind.append(row)
        if len(self._behind) == _REWIND_ROWS:
            self._length = int(np.searchsorted(self._table[0, : self._length], self._behind[0][0]))
            self._move(_REWIND_ROWS)
            self._append(np.array(self._behind))

    def _append(self, rows: Floats) -> None:
        if self._length + len(rows) > self._table.shape[1]:
            self._move(len(rows))
        self._table[:, self._length : self._length + len(rows)] = rows.T
        self._length += len(rows)
        self._behind.clear()

    def _move(self, coming: int) -> None:
        """Copy what is still wanted to a new table, which leaves readers the old one."""
        time = self._table[0, : self._length]
        first = max(self._length + coming - self._most_rows, 0)
        if self._length > _REWIND_ROWS:
            first = max(first, int(np.searchsorted(time, time[-1 - _REWIND_ROWS] - self._span_s)))
        kept = self._table[:, first : self._length]
        self._length = kept.shape[1]
        room = coming + max(self._length // 8, _LEAST_ROOM)
        self._table = np.hstack([kept, np.empty((len(_NAMES), room))])

    def _publish(self) -> None:
        self.columns: Columns = dict(zip(_NAMES, self._table[:, : self._length], strict=True))
        self.revision += 1


def _row(message: Message) -> list[float]:
    cells = map(message.get, FIELDS)
    numbers = [cell if isinstance(cell, float | int) else np.nan for cell in cells]
    return [*numbers, float(message.get("status") == "ok"), np.nan]
