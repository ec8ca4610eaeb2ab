"""A plot's data as CSV: every row of the stretch, not the thinned line."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from bamstream.messages import STATUSES, Columns
from bamstream.utc import format_utc, is_date
from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.dashboard.feed import Fringes
from bamstream.views.dashboard.tiles import Tile

_ROWS_AT_ONCE = 2000


def results_csv(tile: Tile, shown: Columns, dialect: Dialect) -> Iterator[str]:
    """The file in pieces. `elapsed_s` is there if the plots count seconds."""
    elapsed = [] if dialect.origin is None else ["elapsed_s"]
    yield _line(["time", "utc", *elapsed, "seq", "status", *(each.name for each in tile.series)])
    for first in range(0, len(shown["time"]), _ROWS_AT_ONCE):
        rows = {name: column[first : first + _ROWS_AT_ONCE] for name, column in shown.items()}
        time = rows["time"].tolist()
        columns = [
            time,
            [format_utc(each) if is_date(each) else None for each in time],
            *(dialect.x(rows["time"]).tolist() for _ in elapsed),
            [int(seq) if seq == seq else None for seq in rows["seq"].tolist()],
            [STATUSES[int(code)] if code == code else None for code in rows["status"].tolist()],
            *(series.values(rows).tolist() for series in tile.series),
        ]
        yield "".join(map(_line, zip(*columns, strict=True)))


def fringes_csv(name: str, fringes: dict[int, Fringes]) -> Iterator[str]:
    """The plot `template` or `pulls`, a row for each pixel."""
    stem = "template" if name == "template" else "residual_sigmas"
    yield _line(["pixel", *(f"{stem}_{channel}" for channel in fringes)])
    columns: Sequence[list[float]] = [getattr(each, name).tolist() for each in fringes.values()]
    yield "".join(_line([pixel, *row]) for pixel, row in enumerate(zip_longest(*columns)))


def _line(cells: Iterable[object]) -> str:
    return ",".join("" if cell is None or cell != cell else str(cell) for cell in cells) + "\n"
