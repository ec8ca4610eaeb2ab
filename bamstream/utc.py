"""Unix seconds to and from the ISO 8601 that people read and type."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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
