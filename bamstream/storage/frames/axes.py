"""Which axis of a stored array is which."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from bamstream.messages import MAX_PIXELS, MIN_PIXELS
from bamstream.settings.layout import ROLES
from bamstream.storage.frames.arrays import Array, Joined
from bamstream.storage.frames.stored import MAX_FRAME_SAMPLES, Request, Stored


@dataclass(frozen=True)
class Oriented:
    """An array with a role for each axis. An axis of length 1 may have none."""

    array: Array
    roles: tuple[str | None, ...]

    def size(self, role: str) -> int:
        """The length of an axis; 1 if there is none."""
        return self.array.shape[self.roles.index(role)] if role in self.roles else 1

    def read(self, **spans: range) -> NDArray[Any]:
        """`[frames, channels, across, pixels]`, cut to the spans given by role."""
        cuts = {role: slice(span.start, span.stop) for role, span in spans.items()}
        values = self.array[tuple(cuts.get(role or "", slice(None)) for role in self.roles)]
        order = [self.roles.index(role) for role in ROLES if role in self.roles]
        spare = [axis for axis, role in enumerate(self.roles) if role is None]
        shape = [values.shape[self.roles.index(r)] if r in self.roles else 1 for r in ROLES]
        return values.transpose(order + spare).reshape(shape)

    def swapped(self, role: str) -> tuple[str | None, ...]:
        """The roles if the fringes ran along `role` instead."""
        exchange: dict[str | None, str] = {"pixels": role, role: "pixels"}
        return tuple(exchange.get(present, present) for present in self.roles)

    @property
    def vertical(self) -> str:
        """The role of the axis that `--fringe-axis y` means."""
        return "across" if "across" in self.roles else "frames"


def orient(request: Request, stored: Stored) -> Oriented:
    """Give each axis its role: from `--axes`, or else from the shape and `--fringe-axis`."""
    array, layout = stored.array, request.layout
    if not all(array.shape) or not array.shape:
        raise request.refusal(f"its array is {list(array.shape)}, and holds no frames")
    if roles := layout.roles():
        if len(roles) != len(array.shape):
            raise request.refusal(f"--axes names {len(roles)} axes, but it is {list(array.shape)}")
        joined = roles.count("frames") > 1
        oriented = Oriented(Joined(array), roles[1:]) if joined else Oriented(array, roles)
    else:
        oriented = Oriented(array, stored.roles or _usual_roles(request, stored))
        if oriented.roles[0] == "channels":
            axes = ",".join(map(str, oriented.roles))
            request.note(f"its array is {list(array.shape)}, and is read as --axes {axes}")
    if layout.fringe_axis == "y" and not (stored.stacked and oriented.vertical == "frames"):
        has_two = oriented.vertical in oriented.roles
        oriented = Oriented(array, oriented.swapped(oriented.vertical)) if has_two else oriented
    if oriented.size("channels") > 2:
        raise request.refusal(f"it has {oriented.size('channels')} channels; at most 2 are taken")
    return oriented


def select(request: Request, oriented: Oriented) -> dict[str, range]:
    """The frames, rows and pixels that the layout asks for, checked against the array."""
    spans = {
        role: span(request, role, oriented.size(role)) for role in ("frames", "across", "pixels")
    }
    pixels = len(spans["pixels"])
    if not MIN_PIXELS <= pixels <= MAX_PIXELS:
        raise request.refusal(
            f"its array is {list(oriented.array.shape)}, which gives frames of {pixels} pixels, "
            f"and {MIN_PIXELS} to {MAX_PIXELS} are needed; see --pixels, --fringe-axis y and --axes"
        )
    if pixels * len(spans["across"]) > MAX_FRAME_SAMPLES:
        raise request.refusal(f"a window is over {MAX_FRAME_SAMPLES} samples; cut it with --across")
    return spans


def span(request: Request, role: str, size: int) -> range:
    """One axis's range. Frames may be asked for past the end, and pixels may not."""
    start, stop = request.layout.span(role)
    if start >= size or (role != "frames" and (stop or 0) > size):
        things = "rows across" if role == "across" else role
        hint = "; if the fringes run down the columns, give --fringe-axis y" * (role == "pixels")
        asked = getattr(request.layout, role)
        raise request.refusal(f"--{role} is {asked}, but it has {size} {things}{hint}")
    return range(size)[start:stop]


def _usual_roles(request: Request, stored: Stored) -> tuple[str | None, ...]:
    shape = stored.array.shape
    # A leading 1 counts frames if pixels or channels follow it. Otherwise it only wraps an image.
    one_frame = len(shape) == 2 or (len(shape) > 2 and (shape[1] <= 2 or stored.stacked))
    axes = [axis for axis, size in enumerate(shape) if size > 1 or (axis == 0 and one_frame)]
    match [shape[axis] for axis in axes]:
        case [] | [_]:
            names = "pixels"
        case [_, _]:
            names = "frames pixels"
        case [_, 2, _]:
            names = "frames channels pixels"
        case [_, _, 2]:
            names = "frames pixels channels"
        case [2, _, _] if len(shape) == 3 and not stored.stacked:
            raise request.refusal(
                f"its array is {list(shape)}: give --axes channels,frames,pixels for two channels, "
                "or --axes frames,across,pixels for two raw windows"
            )
        case [_, _, _]:
            names = "frames across pixels"
        case [_, 2, _, _]:
            names = "frames channels across pixels"
        case _:
            raise request.refusal(
                f"its array is {list(shape)}, not [frames, 1 or 2 channels, across, pixels]: "
                "name its axes with --axes"
            )
    roles = dict(zip(axes, names.split(), strict=False))
    return tuple(roles.get(axis) for axis in range(len(shape)))
