"""Noticing that the fringes run along another axis than the one taken for pixels.

A file is refused only if another axis has clear fringes and the pixel axis has none. Darkness,
noise, drifts and tilted fringes therefore all pass. Fringes whose period changes widely have no
peak in their spectrum, so rows that may hold such fringes only get a note.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bamstream.messages import MIN_PIXELS, Floats
from bamstream.storage.frames.axes import Oriented
from bamstream.storage.frames.stored import Request

_LENGTH, _WINDOWS = 2048, 64
_BUNDLES, _BUNDLE_LINES = 5, 6
# A peak's power over the valley before it. Noise that all lines share reaches about 10.
_CLEAR, _FAINT = 30.0, 8.0
# A slow signal that moves the fringes is periodic too, but far weaker and longer than they are.
_WEAKER, _LONGER = 30.0, 8.0
# Fringes that move make the rows vary as much as any pixel does in time. Half of that allows for
# the taper and for the few lines that are sampled. What has under four cycles is the beam's shape.
_AS_VARIED, _LEAST_CYCLES = 0.5, 4
_CHUNK_SAMPLES = 2**22
_AXES = {"frames": 0, "across": 2, "pixels": 3}


@dataclass(frozen=True)
class _Peak:
    prominence: float = 0.0
    power: float = 0.0
    period: float = 0.0
    variance: float = 0.0  # of all that is short enough to be fringes, in or out of the peak


def check_axis(request: Request, oriented: Oriented, spans: dict[str, range]) -> None:
    """Refuse a transposed file, unless the user has said where the fringes are."""
    if request.layout.fringe_axis or request.layout.axes:
        return
    windows = oriented.vertical == "across"
    sample = {role: _middle(span) for role, span in spans.items()}
    sample["frames"] = spans["frames"][: _WINDOWS if windows else _LENGTH]
    uncut = sample | {"pixels": _middle(range(oriented.size("pixels")))}
    own = [_strongest(_spectrum(oriented, sample, "pixels"))]
    if own[0].prominence > _CLEAR and own[0].period < 2 * _LONGER:
        return  # Too short to be outdone, so the other axes need not be read.
    own.append(_strongest(_spectrum(oriented, uncut, "pixels")))
    doubts = []
    for role in ("across", "frames"):
        if len(sample[role]) < MIN_PIXELS:
            continue
        other = _strongest(_spectrum(oriented, sample, role), smoothed=True)
        if other.prominence > _CLEAR and not any(_rivals(peak, other) for peak in own):
            axes = ",".join(present or "channels" for present in oriented.swapped(role))
            flag = "--fringe-axis y" if role == oriented.vertical else f"--axes {axes}"
            there = f"the {oriented.size(role)} samples of another axis (period {other.period:.1f})"
            if all(peak.variance < _AS_VARIED * other.variance for peak in own):
                raise request.refusal(
                    f"wrong axis? There are no fringes along its rows, but there are along {there}"
                    f": give {flag}, or --fringe-axis x to read it as it is"
                )
            doubts.append(
                f"its rows have no steady period, while there is one along {there}. It is read as "
                f"it is; if the fringes run along that axis, give {flag}"
            )
    for doubt in doubts:
        request.note(doubt)


def _rivals(own: _Peak, other: _Peak) -> bool:
    outdone = other.power > _WEAKER * own.power and own.period > _LONGER * other.period
    return own.prominence > _FAINT and not outdone


def _middle(span: range) -> range:
    return span[max(len(span) - _LENGTH, 0) // 2 :][:_LENGTH]


def _spectrum(oriented: Oriented, sample: dict[str, range], role: str) -> Floats:
    """Mean power, by number of cycles, of bundles of lines spread over the sample."""
    cuts = [_bundle(oriented, sample, role, bundle) for bundle in range(_BUNDLES)]
    bundles = (
        _through_time(oriented, sample, cuts)
        if role == "frames"
        else (oriented.read(**cut) for cut in cuts)
    )
    lines = [np.moveaxis(bundle, _AXES[role], -1) for bundle in bundles]
    values = np.concatenate([part.reshape(-1, len(sample[role])) for part in lines], dtype=float)
    known, length = np.isfinite(values), values.shape[1]
    with np.errstate(all="ignore"):
        mean = values.sum(axis=1, where=known) / known.sum(axis=1).clip(1)
        spectra = np.fft.rfft(np.where(known, values - mean[:, None], 0) * np.hanning(length))
        return np.asarray((np.abs(spectra / length) ** 2).mean(axis=0))


def _bundle(
    oriented: Oriented, sample: dict[str, range], role: str, bundle: int
) -> dict[str, range]:
    spans = {}
    for other, span in sample.items():
        count = 1 if other == "frames" and "across" in oriented.roles else _BUNDLE_LINES
        start = len(span) * (2 * bundle + 1) // (2 * _BUNDLES)
        spans[other] = span if other in (role, "channels") else span[start : start + count]
    return spans


def _through_time(
    oriented: Oriented, sample: dict[str, range], cuts: list[dict[str, range]]
) -> list[NDArray[Any]]:
    """Bundles that cross every frame, in one pass: a file or a video's frame is costly to load."""
    frames, across, pixels = sample["frames"], sample["across"], sample["pixels"]
    step = max(_CHUNK_SAMPLES // (len(across) * len(pixels)), 1)
    parts = []
    for start in range(0, len(frames), step):
        chunk = oriented.read(**sample | {"frames": frames[start : start + step]})
        rows = (np.subtract(cut["across"], across.start)[:, None] for cut in cuts)
        columns = (np.subtract(cut["pixels"], pixels.start) for cut in cuts)
        parts.append([chunk[..., y, x] for y, x in zip(rows, columns, strict=True)])
    return [np.concatenate(bundle) for bundle in zip(*parts, strict=True)]


def _strongest(spectrum: Floats, smoothed: bool = False) -> _Peak:
    """The strongest peak. Smoothing hides those of chance, and those of under four cycles."""
    power = spectrum[1:]
    with np.errstate(all="ignore"):
        if smoothed:
            power = np.convolve(np.pad(power, 1, "reflect"), [0.25, 0.5, 0.25], "valid")
        prominence = power / np.maximum(np.minimum.accumulate(power), np.median(power))
    if not np.isfinite(prominence).all():
        return _Peak()
    best = int(np.argmax(np.where(prominence > _FAINT, power, 0)))
    period = 2 * len(power) / (best + 1)
    return _Peak(prominence[best], power[best], period, spectrum[_LEAST_CYCLES:].sum())
