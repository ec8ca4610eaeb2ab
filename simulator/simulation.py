"""A scenario played out: frames, and the truth about them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bamstream.errors import InputError
from bamstream.messages import Floats
from simulator.channel import Channel
from simulator.cosmics import MeasuredHits, add_tracks
from simulator.scenario import Scenario, load_scenario
from simulator.timeline import Conditions, elapsed_s, lines_of_sight_uas, spells
from simulator.truth import MEASURES, RECORD, Truth

_BATCH_SAMPLES = 2**17
"""Frames are made in batches of about this size, each from its own seed. Batches are fixed by the
frames' numbers alone, so no bit depends on the length of the run or of the blocks asked for."""


@dataclass(frozen=True)
class Run:
    """Consecutive frames, stacked on the first axis, and the truth about each."""

    frames: NDArray[Any]
    truth: Truth

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.frames.shape[1:]))
        return f"<Run of {len(self.frames):,} frames, {shape} {self.frames.dtype}, and their truth>"


class Simulation:
    """A named scenario or a TOML file, with any of its keys replaced by `overrides`."""

    def __init__(self, scenario: str | Path | Scenario = "quiet", **overrides: Any) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.dtype = np.dtype("<u2" if self.scenario.raw else "<f8")
        self._channels = [Channel(self.scenario, i) for i in range(self.scenario.channels)]
        self._batch_frames = max(1, _BATCH_SAMPLES // math.prod(self.scenario.shape))
        folder, summed = self.scenario.measured_cosmics, not self.scenario.raw
        self._measured = MeasuredHits(folder, self.scenario.across, summed) if folder else None

    @property
    def flat_field(self) -> Floats:
        """The true gain of each pixel, dust included, shaped like a frame; 0 for a dead one."""
        gains = [channel.detector.gain for channel in self._channels]
        return np.reshape(gains, self.scenario.shape)

    def expected(self, shifts_px: ArrayLike = 0.0) -> Floats:
        """Mean frames in electrons, without noise or events.

        `shifts_px` is `[..., channels]`, or one number for all channels.
        """
        return self._stack([channel_e for _, channel_e in self._nominal(shifts_px)])

    def variance(self, shifts_px: ArrayLike = 0.0) -> Floats:
        """The variance about `expected`, in electrons squared."""
        pairs = self._nominal(shifts_px)
        return self._stack([channel.detector.variance_e2(mean_e) for channel, mean_e in pairs])

    def blocks(self, size: int | None = None) -> Iterator[Run]:
        """The whole run, `size` frames at a time (about 1 MB by default), in constant memory."""
        size = self._batch_frames if size is None else size
        if size < 1:
            raise InputError(f"a block must hold at least 1 frame, not {size}")
        batch, used = self._batch(0), 0
        for first in range(0, self.scenario.frames, size):
            block, filled = self._empty(min(size, self.scenario.frames - first)), 0
            while wanted := len(block.truth) - filled:
                if used == self._batch_frames:
                    batch, used = self._batch(first + filled), 0
                count = min(wanted, self._batch_frames - used)
                block.frames[filled : filled + count] = batch.frames[used : used + count]
                block.truth[filled : filled + count] = batch.truth[used : used + count]
                filled, used = filled + count, used + count
            yield block

    def run(self) -> Run:
        """The whole run in memory."""
        return next(self.blocks(self.scenario.frames))

    def _empty(self, count: int) -> Run:
        return Run(np.empty((count, *self.scenario.shape), self.dtype), np.empty(count, RECORD))

    def _batch(self, first: int) -> Run:
        scenario, batch = self.scenario, self._empty(self._batch_frames)
        seq = np.arange(first, first + self._batch_frames)
        los_uas, bound_px, phase_rad, rad_per_px = np.full((4, 2, len(seq)), np.nan)
        los_uas[: scenario.channels] = lines_of_sight_uas(scenario, seq).T
        windows = batch.frames.reshape(len(seq), scenario.channels, -1, scenario.pixels)
        for index, channel in enumerate(self._channels):
            # Apart, so that turning cosmic rays on leaves the noise as it was.
            noise, rays = (_generator(scenario.seed, index, first, use) for use in range(2))
            for spell, conditions in spells(scenario, seq, index):
                shift_px = los_uas[index, spell] / scenario.uas_per_px
                electrons = channel.mean_e(shift_px, conditions)
                bound_px[index, spell] = channel.bound_px(shift_px, conditions, electrons)
                phase = channel.phase_rad(shift_px, conditions)
                phase_rad[index, spell], rad_per_px[index, spell] = phase
                if scenario.noise:
                    electrons = channel.detector.add_noise(electrons, noise)
                self._add_cosmic_rays(electrons, conditions, rays)
                windows[spell, index] = channel.detector.read_out(electrons)
        bound_uas = bound_px * scenario.uas_per_px
        time = scenario.start + elapsed_s(scenario, seq)
        angles = (*los_uas, los_uas[0] - los_uas[1], *bound_uas, np.hypot(*bound_uas))
        columns = (seq, time, *angles, *phase_rad, *(bound_px * rad_per_px))
        for name, column in zip(("seq", *MEASURES), columns, strict=True):
            batch.truth[name] = column
        return batch

    def _add_cosmic_rays(
        self, electrons: Floats, conditions: Conditions, rng: np.random.Generator
    ) -> None:
        if tracks := self.scenario.cosmic_tracks + conditions.extra_tracks:
            add_tracks(electrons, tracks, self.scenario.across, rng)
        if self._measured:
            self._measured.add_to(electrons, rng)

    def _nominal(self, shifts_px: ArrayLike) -> Iterator[tuple[Channel, Floats]]:
        shifts = np.asarray(shifts_px, float) + np.zeros(self.scenario.channels)
        for channel, shift_px in zip(self._channels, np.moveaxis(shifts, -1, 0), strict=True):
            mean_e = channel.mean_e(np.ravel(shift_px), Conditions())
            yield channel, mean_e.reshape(*np.shape(shift_px), *mean_e.shape[1:])

    def _stack(self, windows: list[Floats]) -> Floats:
        frames = np.stack(windows, axis=-3)
        return frames if self.scenario.raw else frames[..., 0, :]


def _generator(*key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(key))


def simulate(scenario: str | Path | Scenario = "quiet", **overrides: Any) -> Run:
    """Frames and truth of a whole run: `simulate("spin", frames=1000, snr=1e6).frames`."""
    return Simulation(scenario, **overrides).run()
