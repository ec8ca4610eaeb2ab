"""Format 1 kept single numbers in structured arrays of floats."""

from typing import Any


def fields(record: Any, prefix: str = "", **renamed: str | None) -> dict[str, Any]:
    """A record's fields by name. Those in `renamed` get a new one, or are left out for None."""
    names = {old: renamed.get(old, old) for old in record.dtype.names}
    return {prefix + new: record[old] for old, new in names.items() if new}
