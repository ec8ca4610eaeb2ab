"""A run written as a laboratory's instruments would: a camera's video, a spectrometer's folder."""

import secrets
import shutil
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np

from bamstream.errors import ResourceError, SettingsError
from bamstream.storage.atomic import atomic_write
from bamstream.storage.extras import require
from simulator.simulation import Run, Simulation

VIDEOS = {".mkv": ("matroska", "ffv1"), ".avi": ("avi", "ffv1"), ".mp4": ("mp4", "libx264")}
"""The container and the codec of each extension. All are lossless, so that the bound holds."""

_LARGEST_DENOMINATOR = 100_000
"""Of the frame rate, which containers hold as a ratio of small integers."""


def write_video(path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    """Write one channel's raw windows as grey pictures, at a constant rate."""
    scenario = simulation.scenario
    container, codec = VIDEOS[path.suffix.lower()]
    if not scenario.raw or scenario.channels != 1:
        raise SettingsError(f"{path}: a video needs raw = true and channels = 1, as in `camera`")
    if container == "mp4" and scenario.bits != 8:
        raise SettingsError(f"{path}: an .mp4 holds 8 bits, not {scenario.bits}; write an .mkv")
    av = require("av", "A video")
    grey, dtype = ("gray", "u1") if scenario.bits == 8 else ("gray16le", "<u2")
    rate = Fraction(1 / scenario.cadence_s).limit_denominator(_LARGEST_DENOMINATOR)
    try:
        with (
            atomic_write(path, durable=False) as file,
            av.open(file, "w", container, options={"fflags": "+bitexact"}) as video,
        ):
            stream = video.add_stream(codec, rate, options={"qp": "0"})
            stream.height, stream.width, stream.pix_fmt = scenario.across, scenario.pixels, grey
            stream.codec_context.color_range = av.video.reformatter.ColorRange.JPEG  # 0 is black
            for block in blocks:
                for window in block.frames[:, 0].astype(dtype):
                    video.mux(stream.encode(av.VideoFrame.from_ndarray(window, grey)))
            video.mux(stream.encode())
    except av.FFmpegError as error:
        shape = f"{scenario.across} × {scenario.pixels} at {1 / scenario.cadence_s:g} Hz"
        raise ResourceError(f"cannot write {path} of {shape}: {error.strerror}") from None


def write_spectra(path: Path, simulation: Simulation, blocks: Iterable[Run]) -> None:
    """Make a folder with a text file for each frame: the wavelength or pixel, and the electrons."""
    scenario = simulation.scenario
    if scenario.raw or scenario.channels != 1:
        raise SettingsError(
            f"{path} has no extension, so it is a folder of spectra, which needs raw = false and "
            "channels = 1, as in `film`"
        )
    first, last = scenario.spectrum_nm or (0, scenario.pixels - 1)
    axis = np.linspace(first, last, scenario.pixels)
    heading = "wavelength_nm" if scenario.spectrum_nm else "pixel"
    text = f"{heading},electrons\n" + "".join(f"{x!r},%r\n" for x in axis.tolist())
    digits = len(str(scenario.frames - 1))
    draft = path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}.part")
    try:
        draft.mkdir()
        for block in blocks:
            for seq, frame in zip(block.truth["seq"], block.frames[:, 0].tolist(), strict=True):
                (draft / f"spectrum_{seq:0{digits}}.csv").write_text(text % tuple(frame), "ascii")
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
