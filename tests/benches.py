"""Profiles from optics that are not the simulator's, with their true phase and its bound."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bamstream import Pipeline, Settings

JUDGED = 600
"""The last frames of a record, on which the error is held against the bound."""


@dataclass(frozen=True)
class Bench:
    """`light · gain · (w(φ − θ) + stray) + dark`, in electrons, under a beam that stays still."""

    pixels: int = 1024
    period_px: float = 25.0  # at the centre
    chirp: float = 0.0  # of the period, from the centre to the ends
    bend: float = 0.0  # of the wavenumber likewise: from 1 on, the fringes turn round
    ripple_rad: float = 0.0  # of the phase map
    motion: str = "phase"  # or "shift", or "scale" as a film's spectrum does
    order: float = 20.0  # of the central fringe, for a scaling
    visibility: float = 0.7
    finesse: float = 0.0  # the coefficient F of an etalon, in place of two beams
    harmonics: tuple = ()  # (height, phase) of the second, the third and so on
    snr: float = 3e3
    beam: float = 0.9  # where the light falls to 1/e, in half windows
    beam_at: float = 0.0
    beam_moves: bool = False
    dark: float = 0.0  # of the peak
    read_e: float = 3.0
    gain_spread: float = 0.0
    dust: float = 0.0  # RMS
    dust_px: float = 4.0
    stray: float = 0.0  # contrast of fixed fringes, over that of the moving ones
    stray_period_px: float = 0.0  # 0 puts them on the same map
    blur_px: float = 0.0  # of the noise too, as a spectrometer's smoothing does
    flicker: float = 0.0  # RMS of the flux from frame to frame
    seed: int = field(default=0)

    def but(self, **changes):
        return replace(self, **changes)

    @cached_property
    def _drawn(self):
        rng = np.random.default_rng([self.seed, 7])
        kernel = np.exp(-0.5 * (np.arange(-40, 41) / self.dust_px) ** 2)
        dust = np.convolve(rng.normal(size=self.pixels + 80), kernel, "valid")
        gain = np.exp(self.dust * dust / dust.std()) * rng.normal(1, self.gain_spread, self.pixels)
        return gain, rng.uniform(0, 2 * np.pi, 3)

    def _map(self, x):
        half, (_, starts) = (self.pixels - 1) / 2, self._drawn
        u = x / half
        along = np.log1p(self.chirp * u) / self.chirp if self.chirp else u + self.bend * u**2 / 2
        ripple = self.ripple_rad * (np.cos(3 * u + starts[2]) - np.cos(starts[2]))
        return 2 * np.pi * half / self.period_px * along + ripple

    def mean(self, travel, contrast=1.0):
        """`[frames, pixels]`, and the phase at the centre, for each travel in nominal radians."""
        gain, starts = self._drawn
        x, travel = np.arange(self.pixels) - (self.pixels - 1) / 2, np.asarray(travel)[:, None]
        shift_px = travel * self.period_px / (2 * np.pi)
        phase, theta = self._map(x) - travel, travel
        if self.motion == "shift":
            phase, theta = self._map(x - shift_px), -self._map(-shift_px)
        elif self.motion == "scale":
            phase = phase + travel * self._map(x) / (2 * np.pi * self.order)
        wave = contrast * self._wave(phase + starts[0])
        still = 2 * np.pi * x / self.stray_period_px if self.stray_period_px else self._map(x)
        light = 1 + wave + self.stray * self.visibility * np.cos(still + starts[1])
        u = (x - shift_px * self.beam_moves) / x[-1]
        beam, at_rest = (np.exp(-(((v - self.beam_at) / self.beam) ** 2)) for v in (u, x / x[-1]))
        return self.snr**2 / at_rest.sum() * gain * (beam * light + self.dark), theta[:, 0]

    def _wave(self, phase):
        if self.finesse:
            return np.sqrt(1 + self.finesse) / (1 + self.finesse * np.sin(phase / 2) ** 2) - 1
        wave = np.cos(phase)
        for order, (height, start) in enumerate(self.harmonics, 2):
            wave += height * np.cos(order * phase + start)
        return self.visibility * wave

    def record(self, travel, contrast=1.0):
        rng, contrast = np.random.default_rng([self.seed, 8]), np.reshape(contrast, (-1, 1))
        mean, theta = self.mean(travel, contrast)
        variance = np.maximum(mean, 0) + self.read_e**2
        noise = np.sqrt(variance) * rng.standard_normal(mean.shape, np.float32)
        frames, last = (
            mean * rng.normal(1, self.flicker, (len(mean), 1)) + noise,
            slice(-JUDGED, None),
        )
        ahead, then = self.mean(travel[last] + 1e-6, contrast[last])
        slope = (ahead - mean[last]) / (then - theta[last])[:, None]
        information = 1e-9 + np.sum(slope**2 / variance[last], axis=1)
        best_errors_rad = np.sum(slope * noise[last] / variance[last], axis=1) / information
        if self.blur_px:
            damping = np.exp(-2 * (np.pi * self.blur_px * np.fft.rfftfreq(self.pixels)) ** 2)
            frames = np.fft.irfft(np.fft.rfft(frames) * damping, self.pixels)
        return Record(frames, theta, float(np.sqrt(np.mean(1 / information))), best_errors_rad)


@dataclass
class Record:
    frames: np.ndarray
    theta_rad: np.ndarray
    bound_rad: float
    best_errors_rad: np.ndarray  # of the exact ML estimate, in the last frames

    def measure(self, **settings):
        return Measured(self, Pipeline(Settings(**settings)).process(self.frames))


@dataclass
class Measured:
    record: Record
    results: object

    @property
    def ok(self):
        return self.results["status"] == "ok"

    @property
    def alarms(self):
        return [(a.name, a.cause, a.seq) for a in self.results.alarms if a.state == "raised"]

    @property
    def errors_rad(self):
        return self.results["phase1_rad"] - self.record.theta_rad

    def at_limit(self):
        """In the last frames: the error over the bound and over the stated one, and the share `ok`.

        An efficient estimate is uncorrelated with its difference from any other, so that
        difference's variance is what the other adds. That is far better known than a plain scatter.
        """
        added = self.errors_rad[-JUDGED:] - self.record.best_errors_rad
        error_rad = np.hypot(added.std(), self.record.bound_rad)
        stated_rad = np.sqrt(np.mean(self.results["phase1_sigma_rad"][-JUDGED:] ** 2))
        return error_rad / self.record.bound_rad, error_rad / stated_rad, self.ok[-JUDGED:].mean()

    def broken(self):
        """The share of all frames that are `ok` and over 5σ out, with one constant a lock."""
        sigma, locks, wrong = self.results["phase1_sigma_rad"], self.results["lock_losses"], 0
        for lock in np.unique(locks[self.ok]):
            own = self.ok & (locks == lock)
            errors = self.errors_rad[own]
            wrong += np.sum(~(np.abs(errors - np.median(errors)) <= 5 * sigma[own]))
        return wrong / len(sigma)


def sway(frames, amplitude_rad=0.3, frames_a_turn=170):
    return amplitude_rad * np.sin(2 * np.pi * np.arange(frames) / frames_a_turn)


def sweep(frames, step_rad=0.2):
    return step_rad * np.arange(frames)


_PLAIN = Bench()
_FILM = Bench(period_px=60, chirp=0.55, motion="scale", visibility=0.3)
AT_THE_LIMIT = {
    "period ±60% at 5.5 px, sway": (Bench(period_px=5.5, chirp=0.6), sway),
    "period ±60% at 60 px, sweep": (Bench(period_px=60, chirp=-0.6), sweep),
    "period ±50%, swaying as a whole": (Bench(chirp=0.5, motion="shift", beam_moves=True), sway),
    "etalon with F = 12, sway": (Bench(finesse=12), sway),
    "chirped etalon, sweep": (Bench(finesse=12, chirp=0.3), sweep),
    "clean, sweep": (_PLAIN, sweep),
    "gain and dust, sweep": (Bench(gain_spread=0.01, dust=0.03), sweep),
    "3 fringes, sweep": (Bench(period_px=341), sweep),
    "stray fringes, sweep": (Bench(stray=0.25), sweep),
    "stray fringes of another period, sweep": (Bench(stray=0.25, stray_period_px=21), sweep),
    "narrow beam, sway": (Bench(beam=0.15), sway),
    "narrow beam off the centre, sweep": (Bench(beam=0.2, beam_at=0.2), sweep),
    "a film as it thickens": (_FILM, lambda frames: sweep(frames, -0.01)),
}
"""Optics that are measured at the photon limit, each with its travel for a number of frames."""

_SMALL = Bench(pixels=400)
_ALIASED = _SMALL.but(period_px=4, harmonics=((0.1, 1), (0.05, 2)))
_STRAY = _SMALL.but(visibility=0.3, stray=1.5)


def _fade(frames):
    return np.interp(np.arange(frames), [frames / 3, 2 * frames / 3], [1, 0])


def _with_stray(frames, share):
    record = _SMALL.record(sweep(frames))
    stray = (_SMALL.but(stray=0.1).mean([0.0])[0] - _SMALL.mean([0.0])[0])[0]
    return replace(record, frames=record.frames + np.outer(share, stray))


HARD = {
    "a very sharp etalon": lambda n: _SMALL.but(finesse=2000).record(sway(n)),
    "2 fringes": lambda n: _SMALL.but(period_px=200).record(sway(n)),
    "3 fringes, sway": lambda n: _SMALL.but(period_px=133).record(sway(n)),
    "a chirp that turns round": lambda n: _SMALL.but(period_px=12, bend=2).record(sway(n)),
    "harmonics at 4.0 px, sway": lambda n: _ALIASED.record(sway(n)),
    "harmonics at 4.0 px, small sway": lambda n: _ALIASED.but(snr=5e4).record(sway(n, 0.02, 1080)),
    "heavy dust at high SNR": lambda n: _SMALL.but(dust=0.2, snr=1e5).record(sway(n)),
    "stronger stray fringes": lambda n: _STRAY.record(sway(n)),
    "stronger ones of another period": lambda n: _STRAY.but(stray_period_px=17).record(sway(n)),
    "fading over fixed fringes, sway": lambda n: _STRAY.but(stray=0.3).record(sway(n), _fade(n)),
    "fading over fixed fringes, sweep": lambda n: _STRAY.but(stray=0.3).record(sweep(n), _fade(n)),
    "fading over others": lambda n: _STRAY.but(stray=0.3, stray_period_px=17).record(
        sway(n), _fade(n)
    ),
    "noise that pixels share": lambda n: _SMALL.but(blur_px=3).record(sway(n)),
    "stray fringes that appear in a sweep": lambda n: _with_stray(n, np.arange(n) > n / 2),
    "stray fringes that grow in a sweep": lambda n: _with_stray(
        n, np.linspace(-0.3, 0.5, n).clip(0)
    ),
    "speeding up": lambda n: _SMALL.record(4 * np.arange(n) ** 2 / n),
}
"""Records of so many frames that may be declined, but must not be `ok` and wrong."""

MOST_BROKEN = 0.01


def _between(rng, low, high):
    """Even in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def drawn(seed, frames=900):
    """A bench, its travel and its contrast, from much of what can be measured and what cannot."""
    rng = np.random.default_rng([seed, 9])
    pixels = int(rng.choice([200, 500, 700]))
    period_px = float(
        rng.choice([_between(rng, 2.6, pixels / 2), rng.integers(3, 9)], p=[0.88, 0.12])
    )
    options = {
        "chirp": (0.4, lambda: rng.uniform(-0.6, 0.6)),
        "bend": (0.15, lambda: rng.uniform(-1.5, 1.5)),
        "ripple_rad": (0.4, lambda: _between(rng, 0.02, 1)),
        "finesse": (0.25, lambda: _between(rng, 0.3, 300)),
        "harmonics": (
            0.3,
            lambda: tuple(zip(rng.uniform(0, 0.15, 3), rng.uniform(0, 6, 3), strict=True)),
        ),
        "beam_at": (0.3, lambda: rng.uniform(-0.4, 0.4)),
        "beam_moves": (0.2, lambda: True),
        "dark": (0.4, lambda: _between(rng, 0.01, 1)),
        "gain_spread": (0.4, lambda: _between(rng, 0.001, 0.05)),
        "dust": (0.3, lambda: _between(rng, 0.003, 0.3)),
        "stray": (0.25, lambda: _between(rng, 0.02, 2)),
        "stray_period_px": (0.5, lambda: period_px * _between(rng, 0.6, 1.7)),
        "blur_px": (0.1, lambda: period_px * _between(rng, 0.02, 0.15)),
        "flicker": (0.3, lambda: _between(rng, 0.001, 0.1)),
    }
    bench = Bench(
        pixels=pixels,
        period_px=float(period_px),
        motion=str(rng.choice(["phase", "shift", "scale"], p=[0.6, 0.25, 0.15])),
        order=pixels / period_px * rng.uniform(1, 4),
        visibility=rng.uniform(0.1, 0.6),
        snr=_between(rng, 200, 2e5),
        beam=_between(rng, 0.2, 5),
        dust_px=_between(rng, 1, 15),
        seed=seed,
        **{name: draw() for name, (chance, draw) in options.items() if rng.random() < chance},
    )
    count = np.arange(frames)
    travel = {
        "sway": lambda: sway(frames, _between(rng, 0.01, 8), _between(rng, 30, 1500)),
        "sweep": lambda: sweep(frames, rng.choice([-1, 1]) * _between(rng, 0.001, 1.5)),
        "walk": lambda: np.cumsum(rng.normal(0, _between(rng, 0.002, 0.3), frames)),
        "steps": lambda: np.cumsum(rng.uniform(-1.4, 1.4, frames) * (count % 250 == 249)),
        "late": lambda: sweep(frames, _between(rng, 0.003, 0.3))[
            np.maximum(count - frames // 2, 0)
        ],
        "faster": lambda: _between(rng, 1, 9) * count**2 / (2 * frames),
    }
    kind = str(rng.choice(list(travel), p=[0.35, 0.3, 0.1, 0.1, 0.1, 0.05]))
    travel_rad = travel[kind]()
    if bench.motion != "phase" or bench.beam_moves:  # These would leave the window, or their map.
        farthest_rad = 0.1 * 2 * np.pi * pixels / bench.period_px
        travel_rad *= min(farthest_rad / np.abs(travel_rad).max(), 1.0)
    fades = rng.random() < 0.12
    contrast = np.interp(count, np.sort(rng.uniform(0, frames, 2)), [1, rng.uniform(0, 0.5)])
    return bench, travel_rad, contrast if fades else 1.0


def drawn_at_limit(name, seed, frames=2600):
    """One of `AT_THE_LIMIT` under another beam, contrast, signal and pace."""
    rng, (bench, travel) = np.random.default_rng([seed, 10]), AT_THE_LIMIT[name]
    bench = bench.but(
        seed=seed,
        period_px=bench.period_px * rng.uniform(0.9, 1.0 if bench.period_px > 300 else 1.1),
        visibility=rng.uniform(0.3, 0.75),
        snr=_between(rng, 1e3, 1e4),
        beam=bench.beam * _between(rng, 0.7, 3 if bench.beam > 0.5 else 1.5),
        dark=rng.choice([0, 0.05]),
    )
    if travel is sway:
        return bench.record(sway(frames, 0.3, _between(rng, 40, 1200)))
    return bench.record(travel(frames) * rng.choice([-1, 1]) * _between(rng, 0.3, 2))
