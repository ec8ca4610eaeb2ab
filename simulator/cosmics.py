"""Cosmic rays in Gaia's BAM CCD: modelled tracks, or measured ones."""

import warnings
from pathlib import Path

import numpy as np

from bamstream.errors import InputError
from bamstream.messages import Floats
from bamstream.storage.extras import require
from bamstream.storage.faults import reading

_DEPTH_UM = 40.0
_ALONG_UM = 10.0
_ACROSS_UM = 120.0  # four 30 µm pixels, binned on the chip
_MINIMUM_IONISATION_E_PER_UM = 50.0
_DIFFUSION_UM = 2.5
_STEP_UM = 5.0
_MAX_PATH_UM = 3000.0
_MAX_TRACK_E = 1.5e6
_TRACKS_AT_ONCE = 2**14  # about 30 MB of work space

_MEASURED_SHAPE = (721, 141)
_MEASURED_BIAS_ADU = 1500.0
_MEASURED_E_PER_ADU = 3.853
_MEASURED_FLOOR_E = 250.0


def add_tracks(electrons: Floats, tracks: float, across: int, rng: np.random.Generator) -> None:
    """Add straight tracks of an isotropic flux to `electrons`, `[frames, rows, pixels]`.

    `tracks` is the mean number in a window of `across` rows; one row holds their sum.
    """
    at_once = max(1, int(_TRACKS_AT_ONCE / max(tracks, 1)))
    for first in range(0, len(electrons), at_once):
        _deposit(electrons[first : first + at_once], tracks, across, rng)


def _deposit(electrons: Floats, tracks: float, across: int, rng: np.random.Generator) -> None:
    frames, rows, pixels = electrons.shape
    frame = np.repeat(np.arange(frames), rng.poisson(tracks, frames))
    # Through a flat detector, an isotropic flux is uniform in the squared cosine of incidence.
    cosine = np.maximum(np.sqrt(rng.random(len(frame))), _DEPTH_UM / _MAX_PATH_UM)
    path_um = _DEPTH_UM / cosine
    charge_e = np.minimum(path_um * _ionisation_e_per_um(len(frame), rng), _MAX_TRACK_E)

    # Positions are complex: along + i across, in µm.
    reach = path_um * np.sqrt(1 - cosine**2) * np.exp(2j * np.pi * rng.random(len(frame)))
    along, sideways = rng.random((2, len(frame)))
    middle = along * pixels * _ALONG_UM + 1j * sideways * across * _ACROSS_UM
    steps = np.ceil(path_um / _STEP_UM).astype(int)
    track = np.repeat(np.arange(len(frame)), steps)
    progress = (np.arange(len(track)) - (np.cumsum(steps) - steps)[track] + 0.5) / steps[track]
    place = middle[track] + (progress - 0.5) * reach[track]
    place += rng.normal(0, _DIFFUSION_UM, 2 * len(track)).view(np.complex128)

    pixel = np.floor(place.real / _ALONG_UM).astype(int)
    row = np.floor(place.imag / _ACROSS_UM).astype(int)
    seen = (pixel >= 0) & (pixel < pixels) & (row >= 0) & (row < across)
    cell = (frame[track] * rows + row % rows) * pixels + pixel
    deposits = np.bincount(cell[seen], (charge_e / steps)[track][seen], electrons.size)
    electrons += deposits.reshape(electrons.shape)


def _ionisation_e_per_um(count: int, rng: np.random.Generator) -> Floats:
    """Most particles ionise near the minimum; slow and heavy ones make a long tail."""
    return _MINIMUM_IONISATION_E_PER_UM * (1 + rng.lognormal(-0.15, 1.5, count))


def read_measured(folder: Path) -> Floats:
    """The hits in a folder of Gaia's BAM FITS frames, in electrons: `[files, 80, 720]`."""
    fits = require("astropy.io.fits", "reading measured cosmic rays")
    windows = []
    for path in sorted(folder.glob("*.fits")):
        with reading(path, "FITS"), warnings.catch_warnings(action="ignore"):
            adu = fits.getdata(path)
        if adu.shape != _MEASURED_SHAPE:
            raise InputError(f"{path} is {adu.shape}; a frame of Gaia's BAM is {_MEASURED_SHAPE}")
        # Line 0 is a noise reference, column 0 the pre-scan, and columns from 81 another window.
        electrons = (adu[1:, 1:81].T - _MEASURED_BIAS_ADU) * _MEASURED_E_PER_ADU
        windows.append(np.where(electrons > _MEASURED_FLOOR_E, electrons, 0))
    if not windows:
        raise InputError(f"there is no .fits file of cosmic rays in {folder}")
    return np.array(windows)


class MeasuredHits:
    """Measured frames laid end to end in a ring, from which each window takes a random stretch."""

    def __init__(self, folder: Path, across: int, summed: bool) -> None:
        ring = np.hstack(list(read_measured(folder)))
        ring = ring.take(np.arange(across), axis=0, mode="wrap")
        self._ring = ring.sum(0, keepdims=True) if summed else ring

    def add_to(self, electrons: Floats, rng: np.random.Generator) -> None:
        """Add hits to `electrons`, `[frames, rows, pixels]`."""
        frames, _, pixels = electrons.shape
        stretches = rng.integers(self._ring.shape[1], size=(frames, 1)) + np.arange(pixels)
        electrons += self._ring.take(stretches, axis=1, mode="wrap").swapaxes(0, 1)
