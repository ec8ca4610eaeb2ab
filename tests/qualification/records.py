"""Measured fringes. The docstring is the experiment's text on the page."""

import numpy as np

from bamstream import Pipeline, Settings, read_frames
from tests.qualification.findings import MEASURED_DATA, Outcome, raised
from tests.reference import fourier_shift_periods

STREAK = {"pixels": "500:1300"}
QUIET = {
    "mec-visar/V1_ref.tif": STREAK,
    "mec-visar/V2_ref.tif": STREAK,
    "plasma-fringes/reference.png": {"frames": "0:450", "pixels": "300:800"},
}


def _follow(name, layout):
    blocks = read_frames(MEASURED_DATA / name, **layout)
    frames = np.concatenate([block.data for block in blocks])[:, 0].astype(float)
    return frames, Pipeline(Settings(window=100)).process(frames)


def records(full):
    """Measured fringes

    Streak images from SLAC's MEC station (github.com/sbbrown/MEC-VISAR, MIT, © 2018 sbbrown) and a
    laser interferogram (github.com/JhonathaRicardo/InterferometryAnalysis_LIP, MIT, © 2023 Jhonatha
    Ricardo dos Santos), each row a frame, with `--window 100`. They have no known truth, so the
    yardstick is the phase of a Hann-windowed Fourier bin. Most of the difference is weighting: the
    streaks move further in the middle than at the edges, and the Hann window favours the middle.
    """
    outcome, curves = Outcome(), {}
    for name, layout in QUIET.items():
        frames, results = _follow(name, layout)
        periods, period_px = fourier_shift_periods(frames)
        label = name.partition("/")[2]
        curves[label] = (periods - periods[0]) * period_px, results["los1_px"]
        difference = 100 * np.std(results["los1_px"] / period_px - periods)
        outcome.at_most(
            f"{label}: RMS from the Fourier phase", difference, 1.5, "% of a period", digits=2
        )
        outcome.between(f"{label}: `chi2` alarms", len(raised(results, "chi2")), 0, 2, form="d")
    _, shock = _follow("mec-visar/V2_data.tif", STREAK)
    first = raised(shock, "chi2")[0].seq
    outcome.between("V2_data.tif: row of the shock's `chi2` alarm", first, 180, 320, form="d")

    def draw(figure):
        for axes, (label, (fourier, ours)) in zip(
            figure.subplots(1, 3), curves.items(), strict=True
        ):
            axes.plot(fourier, label="Fourier phase")
            axes.plot(ours, label="ML")
            axes.set(title=label, xlabel="row", ylabel="shift (px)")

    outcome.draw = draw
    return outcome
