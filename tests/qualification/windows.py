"""Raw windows of many geometries, on optics that are not the simulator's."""

import numpy as np

from bamstream import Pipeline, Settings
from simulator.cosmics import read_measured
from tests.cameras import Camera, in_eight_bits, sway
from tests.qualification.findings import MEASURED_DATA, WARM, Outcome, raised

GAIA = Camera(rows=80, pixels=1000, peak_e=8e4, gain_spread=0.01)
VIDEO = Camera(rows=535, pixels=535, period_px=24, tilt_deg=14, bow_px=12, peak_e=9000, read_e=30)
ELECTRONS_PER_ADU = 40

GEOMETRIES = {  # and the most error over the bound that each may have
    "straight": ({}, 1.02),
    "bowed by 2.5 px": ({"bow_px": 2.5}, 1.02),
    "tilted by 19°": ({"tilt_deg": 19}, 1.02),
    "tilted by 8° and bowed by 4 px": ({"tilt_deg": 8, "bow_px": 4}, 1.02),
    "tilted by 50°": ({"tilt_deg": 50}, 1.02),
    "tilted by 8°, at a period of 5.0 px": ({"tilt_deg": 8, "period_px": 5.02}, 1.1),
    "fanned out by 12 px": ({"fan_px": 12}, 1.1),
    "a beam on a third of the rows, in stray light": ({"beam": (0.3, 1.2), "stray_e": 4e4}, 1.02),
    "half a photon a sample": ({"tilt_deg": 19, "bow_px": 2, "peak_e": 1, "read_e": 1}, 1.1),
}


def _judge(outcome, label, films, most):
    ratios, honesty, alarms = [], [], 0
    for film, frames in films:
        results = Pipeline().process(frames)
        stated = results["los1_sigma_uas"][WARM:].mean() / Settings().uas_per_px / film.bound_px
        ratios.append(film.over_bound(results["los1_px"], WARM))
        honesty.append(ratios[-1] / stated)
        alarms += len(raised(results))
    outcome.at_most(f"Raw windows, {label}: error / 2-D bound", ratios, most)
    return honesty, alarms


def _films(camera, full, rays=None):
    for seed in range(2 if full else 1):
        film = camera.but(seed=seed).film(sway(0.02, 1000 if full else 200, 1000))
        frames = film.frames
        if rays is not None:
            ring, rng = np.hstack(list(rays)), np.random.default_rng(seed)
            for frame in frames:
                columns = rng.integers(ring.shape[1]) + np.arange(camera.pixels)
                frame += ring.take(columns, axis=1, mode="wrap")
        yield film, frames


def windows(full):
    """Raw windows

    Windows of 80 × 1,000 samples with a 1% spread of gain and no flat field, two sets of 1,000
    frames each. The exact 2-D estimate is worked out on the same noise, and what bamstream adds to
    it gives the ratio to about 0.2%. The video is 535 × 535, 8 bits, with 12 dark marks, and its
    scale is taken over its first 40 frames.
    """
    outcome, honesty, alarms = Outcome(), [], 0
    for label, (keys, most) in list(GEOMETRIES.items())[slice(None) if full else slice(3, 4)]:
        ratios, count = _judge(outcome, label, _films(GAIA.but(**keys), full), most)
        honesty, alarms = honesty + ratios, alarms + count
    outcome.between("Raw windows: error / stated σ", honesty, 0.95, 1.05)
    outcome.between("Raw windows: alarms", alarms, 0, 0, form="d")

    errors = []
    for seed in range(3 if full else 1):
        marks = np.random.default_rng(seed).uniform([0, 0, 4, 0], [535, 535, 30, 0.7], (12, 4))
        camera = VIDEO.but(marks=tuple(map(tuple, marks)), period_px=(24, 40, 11)[seed])
        for shifts_px in (0.8 * np.arange(40), sway(1, 40, 40))[: 1 + full]:
            film = camera.film(shifts_px)
            results = Pipeline().process(in_eight_bits(film.frames, ELECTRONS_PER_ADU))
            errors.append(100 * (film.scale(results["los1_px"]) - 1))
    outcome.at_most("Video with dark marks: error of scale", errors, 1, "%")
    return outcome


def window_cosmics(full):
    """Raw windows under measured cosmic rays

    The same windows, tilted by 8° and bowed by 4 px, with the tracks of 48 in-flight frames of
    Gaia's BAM CCD (ESA/Gaia, through github.com/asierabreu/cosmics).
    """
    outcome, rays = Outcome(), read_measured(MEASURED_DATA / "gaia-bam-cosmics")
    films = _films(GAIA.but(tilt_deg=8, bow_px=4), full, rays)
    honesty, alarms = _judge(outcome, "measured cosmic rays", films, 1.036)
    outcome.between("Raw windows, measured cosmic rays: error / stated σ", honesty, 0.95, 1.05)
    outcome.between("Raw windows, measured cosmic rays: alarms", alarms, 0, 0, form="d")
    return outcome


EXPERIMENTS = [windows, window_cosmics]
