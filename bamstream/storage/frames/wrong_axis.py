"""Noticing that the fringes run along another axis than the one taken for pixels.

A file is refused only if another axis has clear fringes and the pixel axis has none. Darkness,
noise, drifts and tilted fringes therefore all pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import MIN_PIXELS
from bamstream.storage.frames.axes import Oriented
from bamstream.storage.frames.stored import Request

_LINES = 32
_LENGTH = 2048
# A peak's power over the valley before it. Noise that all lines share reaches about 10.
_CLEAR, _FAINT = 30.0, 8.0
# A slow signal that moves the fringes is periodic too, but far weaker and longer than they are.
_WEAKER, _LONGER = 30.0, 8.0


@dataclass(frozen=True)
class _Peak:
    prominence: float = 0.0
    power: float = 0.0
    period: float = 0.0


def check_axis(request: Request, oriented: Oriented, spans: dict[str, range]) -> None:
    """Refuse a transposed file, unless the user has said where the fringes are."""
    if request.layout.fringe_axis or request.layout.axes:
        return
    pixels = spans["pixels"]
    own = [_peak(oriented, spans, "pixels", part) for part in {pixels, range(oriented.size("pixels"))}]
    for role in ("across", "frames"):
        # Sampling many raw windows would mean reading them all, so theirs is a short stretch.
        length = _LENGTH if role == oriented.vertical else 2 * _LINES
        if len(spans[role]) < MIN_PIXELS or all(peak.period and _is_dense(peak) for peak in own):
            continue
        other = _peak(oriented, spans, role, spans[role][:length])
        if other.prominence > _CLEAR and not any(_rivals(peak, other) for peak in own):
            flag = "--fringe-axis y"
            if role != oriented.vertical and None not in oriented.roles:
                flag = "--axes " + ",".join(map(str, oriented.swapped(role)))
            raise request.refusal(
                f"wrong axis? There are no fringes along its rows, but there are along the "
                f"{oriented.size(role)} samples of another axis (period {other.period:.1f}): "
                f"give {flag}, or --fringe-axis x to read it as it is"
            )


def _is_dense(peak: _Peak) -> bool:
    """Whether a peak is too short to be outdone, which spares reading along the other axes."""
    return peak.prominence > _CLEAR and peak.period < 2 * _LONGER


def _rivals(own: _Peak, other: _Peak) -> bool:
    outdone = other.power > _WEAKER * own.power and own.period > _LONGER * other.period
    return own.prominence > _FAINT and not outdone


def _middle(span: range, count: int) -> range:
    return span[max(len(span) - count, 0) // 2 :][:count]


def _peak(oriented: Oriented, spans: dict[str, range], role: str, along: range) -> _Peak:
    """The strongest periodic signal in a bundle of lines along one axis."""
    windows = oriented.vertical == "across"
    bundle = {
        "frames": spans["frames"][: 4 if windows else _LINES],
        "across": _middle(spans["across"], 8),
        "pixels": _middle(spans["pixels"], _LINES),
    }
    bundle[role] = _middle(along, _LENGTH)
    axis = {"frames": 0, "across": 2, "pixels": 3}[role]
    lines = np.moveaxis(oriented.read(**bundle), axis, -1)
    return _strongest(lines.reshape(-1, lines.shape[-1]))


def _strongest(lines: NDArray[Any]) -> _Peak:
    length = lines.shape[1]
    with np.errstate(all="ignore"):
        known = np.isfinite(lines)
        values = np.where(known, lines, 0).astype(float)
        mean = values.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
        spectra = np.fft.rfft(np.where(known, values - mean, 0) * np.hanning(length)) / length
        power = np.convolve((np.abs(spectra) ** 2).mean(axis=0)[1:], [0.25, 0.5, 0.25], "valid")
        prominence = power / np.maximum(np.minimum.accumulate(power), np.median(power))
    if not np.isfinite(prominence).all():
        return _Peak()
    best = int(np.argmax(np.where(prominence > _FAINT, power, 0)))
    return _Peak(prominence[best], power[best], length / (best + 2))
