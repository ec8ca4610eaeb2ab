"""Unix seconds to and from the ISO 8601 that people read and type."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Smaller times count from the start of a run, and would read as dates in the 1970s.
_EARLIEST_DATE = 5e8


def is_date(time: float) -> bool:
    """Whether a time is a moment in the calendar, and not seconds from the start of a run."""
    return time >= _EARLIEST_DATE


def format_utc(time: float) -> str:
    """Write a time to the millisecond. One outside the calendar stays a number of seconds."""
    try:
        moment = _EPOCH + timedelta(milliseconds=round(time * 1000))
    except (OverflowError, ValueError):
        return repr(time)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_utc(text: str) -> float:
    """Read Unix seconds or ISO 8601, taken as UTC without an offset. Raises `ValueError`."""
    try:
        return float(text)
    except ValueError:
        moment = datetime.fromisoformat(text.strip())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
