"""HTML from templates, in which whatever users wrote stays text."""

import math

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from bamstream.utc import format_utc
from bamstream.views.style import FONT

_MISSING = "–"
_LONGEST_TEXT = 300
_UNITS = ((2 * 86_400, 86_400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"), (0, 1, "s"))


def template(name: str) -> Template:
    """A template by its path under `views`."""
    return _ENVIRONMENT.get_template(name)


def number(value: object, form: str = ",.2f") -> str:
    """A figure, or a dash where there is none."""
    if not isinstance(value, int | float) or value != value:
        return _MISSING
    return format(value, ".3g" if abs(value) >= 1e12 else form).replace("-", "−")


def duration(seconds: object) -> str:
    """A length of time in the unit that suits it."""
    if not isinstance(seconds, int | float) or not 0 <= seconds < math.inf:
        return _MISSING
    count, name = next((seconds / size, name) for least, size, name in _UNITS if seconds >= least)
    return f"{count:,.0f} {name}" if count >= 100 else f"{count:.3g} {name}"


def moment(time: object) -> str:
    """A time in UTC, to the second."""
    return format_utc(time)[:19].replace("T", " ") if isinstance(time, int | float) else _MISSING


def text(value: object) -> str:
    """A name or a note, cut to a length that a page can bear."""
    whole = _MISSING if value is None else str(value)
    return whole if len(whole) <= _LONGEST_TEXT else whole[:_LONGEST_TEXT] + "…"


_ENVIRONMENT = Environment(
    loader=PackageLoader("bamstream.views", ""),
    autoescape=True,
    undefined=StrictUndefined,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.filters.update(number=number, duration=duration, moment=moment, text=text)
_ENVIRONMENT.globals.update(font=FONT)
