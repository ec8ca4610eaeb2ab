"""How a setting is declared and checked.

Groups are plain dataclasses and pydantic is imported only to check them, since importing it takes
most of the time that `--help` has.
"""

from dataclasses import Field, dataclass, field, fields
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

from bamstream.errors import SettingsError

if TYPE_CHECKING:
    from pydantic import TypeAdapter

T = TypeVar("T")


def setting(default: T, help: str, metavar: str | None = None, **limits: float) -> T:
    """Declare a field of a `Group`. `limits` are pydantic's `gt`, `ge`, `lt` and `le`."""
    return field(default=default, metadata={"help": help, "metavar": metavar, "limits": limits})


@dataclass(frozen=True, kw_only=True)
class Group:
    """Settings that belong together. Values are converted and checked on construction."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            if value is not declared.default:
                object.__setattr__(self, declared.name, checked(declared, value, declared.name))


def changed(group: Group) -> dict[str, Any]:
    """The settings of a group that are not at their defaults."""
    values = ((declared, getattr(group, declared.name)) for declared in fields(group))
    return {declared.name: value for declared, value in values if value != declared.default}


def choices_of(annotation: object) -> list[str]:
    """The words that a setting of this type takes, if it is a choice."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for member in get_args(annotation) for choice in choices_of(member)]


def checked(declared: Field[Any], value: object, origin: str) -> Any:
    """Convert `value` to the setting's type, or say what is wrong with it and where it was set."""
    from pydantic import ValidationError

    if isinstance(value, bool) and declared.type is not bool:
        raise SettingsError(f"{origin} is {value!r}: this setting is not a switch")
    try:
        return _adapter(declared).validate_python(value)
    except ValidationError as error:
        problem = error.errors()[0]["msg"].replace("Input should", "it should")
        raise SettingsError(f"{origin} is {value!r}: {problem}") from None


@cache
def _adapter(declared: Field[Any]) -> "TypeAdapter[Any]":
    import pydantic

    limited: Any = Annotated[declared.type, pydantic.Field(**declared.metadata["limits"])]
    return pydantic.TypeAdapter(limited, config=pydantic.ConfigDict(allow_inf_nan=False))
