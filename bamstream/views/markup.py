"""HTML from templates, in which whatever users wrote stays text."""

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from bamstream.programs.verdict import duration
from bamstream.utc import format_utc
from bamstream.views.style import FONT

__all__ = ["duration", "moment", "number", "template", "text"]

_MISSING = "–"
_LONGEST_TEXT = 300


def template(name: str) -> Template:
    """A template by its path under `views`."""
    return _ENVIRONMENT.get_template(name)


def number(value: object, form: str = ",.2f") -> str:
    """A figure, or a dash where there is none."""
    if not isinstance(value, int | float) or value != value:
        return _MISSING
    return format(value, ".3g" if abs(value) >= 1e12 else form).replace("-", "−")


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
