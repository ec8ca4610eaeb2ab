"""The results that the dashboard holds, in order of time and in bounded memory."""

from collections.abc import Sequence

import numpy as np

from bamstream.messages import STATUSES, Columns, Floats, Message

FIELDS = (
    *("time", "seq", "bav_uas", "bav_sigma_uas", "bav_ct_uas", "bav_mc_uas", "bav_despun_uas"),
    *("los1_px", "los1_uas", "los2_uas", "los1_sigma_uas"),
    *("phase1_rad", "phase2_rad", "phase1_sigma_rad"),
    *("path1_nm", "path2_nm", "flux_1", "flux_2", "visibility_1", "visibility_2"),
    *("chi2_1", "chi2_2", "chi2_limit_1", "chi2_limit_2", "period1_px", "period2_px"),
)
MOST_ROWS = 500_000

# `status` is an index into STATUSES. `early` marks what release 1.0 stored, with fewer columns.
_NAMES = (*FIELDS, "status", "early")
_LOS, _DESPUN = _NAMES.index("los1_uas"), _NAMES.index("bav_despun_uas")
_STATUS_CODES = {name: float(code) for code, name in enumerate(STATUSES)}
# This many results in a row that go back in time are a new run; fewer are wild times.
_REWIND_ROWS = 3
_LEAST_ROOM = 4096


class History:
    """One thread adds. Any may read `columns`, whose rows never change."""

    def __init__(self, span_s: float, most_rows: int = MOST_ROWS) -> None:
        self.revision = 0
        self.run_start = 0.0
        """The time of the first result of the latest stream."""
        self.measured: dict[str, float] = {}
        """The latest row in which channel 1 has a shift. It shows which columns are filled."""
        self.has_spin = False
        """For one channel: whether the despun angle has ever differed from its line of sight."""
        self._span_s, self._most_rows = span_s, most_rows
        self._table, self._length = np.empty((len(_NAMES), 0)), 0
        self._behind: list[Floats] = []
        self._stream: object = ()
        self._publish()

    def add(self, messages: Sequence[Message]) -> None:
        """Take `bav` messages. A run that goes back in time replaces what it covers."""
        rows = _rows(messages)
        for message, time in zip(messages, rows[:, 0], strict=True):
            if message.get("stream") != self._stream and abs(time) < 1e11:
                self._stream, self.run_start = message.get("stream"), float(time)
        rows = rows[np.abs(rows[:, 0]) < 1e11]
        if len(measured := rows[np.isfinite(rows[:, _LOS])]):
            self.measured = dict(zip(_NAMES, measured[-1].tolist(), strict=True))
        self.has_spin |= bool((np.abs(rows[:, _DESPUN] - rows[:, _LOS]) > 0).any())
        if np.all(np.diff(rows[:, 0], prepend=self._latest()) > 0):
            self._append(rows)
        else:
            for row in rows:
                self._offer(row)
        self._publish()

    def between(self, start: float, end: float, margin: int = 0) -> Columns:
        """The rows from one Unix time to another, and `margin` more on either side."""
        columns = self.columns
        first = int(np.searchsorted(columns["time"], start))
        last = int(np.searchsorted(columns["time"], end, side="right"))
        return {
            name: each[max(first - margin, 0) : last + margin] for name, each in columns.items()
        }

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
            self.run_start = min(self.run_start, float(self._behind[0][0]))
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


def tabulate(messages: Sequence[Message]) -> Columns:
    """`bav` messages as the columns that a history has."""
    return dict(zip(_NAMES, _rows(messages).T, strict=True))


def _rows(messages: Sequence[Message]) -> Floats:
    cells = [
        [
            *map(message.get, FIELDS),
            _STATUS_CODES.get(str(message.get("status"))),
            "bav_despun_uas" not in message,
        ]
        for message in messages
    ]
    try:
        rows = np.array(cells, float)
    except (TypeError, ValueError):  # another publisher's fields may be of any type
        rows = np.array([[c if isinstance(c, float | int) else np.nan for c in r] for r in cells])
    rows = rows.reshape(-1, len(_NAMES))
    rows[np.abs(rows) > 1e30] = np.nan
    return rows
