"""The time to read a folder of text spectra, against a loop of `numpy.loadtxt` that is told how.

python -m benchmarks.spectra
"""

import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from bamstream import read_frames
from bamstream.messages import Floats

ROUNDS = 5
HEADER = "\n".join(["Date: Tue Mar 12 2024", "Integration time (s): 0.1", "Begin spectral data"])
# Files, pixels, and whether there is a header and a closing line.
FOLDERS = ((20, 2048, False), (500, 2048, False), (500, 2048, True), (2000, 100, False))


def write(folder: Path, count: int, pixels: int, wordy: bool) -> list[Path]:
    """Files of a wavelength and a count on each line."""
    random, place = np.random.default_rng(0), np.arange(pixels)
    files = [folder / f"scan_{number}.txt" for number in range(count)]
    for file in files:
        table = np.c_[500 + 0.2 * place, random.poisson(2000 + 1500 * np.cos(place / 3))]
        np.savetxt(file, table, "%.2f", "\t", "\n", HEADER * wordy, "End" * wordy, comments="")
    return files


def with_numpy(files: list[Path], pixels: int, wordy: bool) -> Floats:
    """What a user would write."""
    skipped = len(HEADER.splitlines()) * wordy
    return np.array([np.loadtxt(file, skiprows=skipped, max_rows=pixels)[:, 1] for file in files])


def with_bamstream(folder: Path) -> Floats:
    """The same array, with nothing said about the files."""
    return np.concatenate([block.data[:, 0] for block in read_frames(folder)])


def cpu_s(work: Callable[[], Floats]) -> float:
    """Processor time of one call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    """Print the table."""
    logging.disable()  # Each reading would say which column is the axis.
    print("| Files | Pixels | Header | `loadtxt` | bamstream | Ratio |\n|---|---|---|---|---|---|")
    for count, pixels, wordy in FOLDERS:
        with tempfile.TemporaryDirectory() as name:
            files = write(Path(name), count, pixels, wordy)
            both = partial(with_numpy, files, pixels, wordy), partial(with_bamstream, Path(name))
            np.testing.assert_array_equal(both[0](), both[1]())
            theirs, ours = np.median([list(map(cpu_s, both)) for _ in range(ROUNDS)], axis=0)
        print(
            f"| {count:,} | {pixels:,} | {'Yes' if wordy else 'No'} | {theirs * 1e3:.0f} ms "
            f"| {ours * 1e3:.0f} ms | {ours / theirs:.1f} |"
        )


if __name__ == "__main__":
    main()
