"""Fringes that are not Gaia's. Each docstring is the experiment's text on the page."""

import numpy as np

from bamstream import Pipeline, read_frames
from tests import benches, reference
from tests.qualification.findings import MEASURED_DATA, Outcome


def fringes(full):
    """Any fringes

    Optics that are not the simulator's, on 1,024 px. Each kind is run six times, with a beam, a
    contrast, an SNR of 1e3 to 1e4 and a pace that are drawn at random. A sway is of 0.3 rad, and a
    sweep of 0.06 to 0.4 rad a frame. Errors are those of 600 frames after 2,000 of learning. They
    come from the difference to the exact ML estimate, and so are good to 0.5%. Alarms are counted
    from the first frame.
    """
    outcome, runs = Outcome(), {}
    for index, name in enumerate(list(benches.AT_THE_LIMIT)[: None if full else 1]):
        seeds = range(5000 + index, 5600 if full else 5100, 100)
        measured = [benches.drawn_at_limit(name, seed).measure() for seed in seeds]
        runs[name] = np.array([[*each.at_limit(), len(each.alarms)] for each in measured])
    over_bound, over_stated, ok, alarms = np.concatenate(list(runs.values())).T
    outcome.at_most("Error / bound", over_bound, 1.15)
    outcome.between("Error / stated error", over_stated, 0.85, 1.15)
    outcome.between("Share `ok`", ok, 0.99, 1)
    outcome.between("Alarms", int(alarms.sum()), 0, 0, form="d")
    outcome.table = [["Fringes", "Error / bound", "Error / stated error"]] + [
        [name, f"{run[:, 0].max():.3f}", f"{run[:, 1].min():.2f} to {run[:, 1].max():.2f}"]
        for name, run in runs.items()
    ]
    return outcome


def films(full):
    """Film spectra

    A simulated film thickens until its spectrum has moved by 3 periods. The measured spectra are of
    porous silicon (github.com/SimonJWard/RIFTS-Method-Implementation, MIT, © 2024 Simon Ward), with
    `--pixels 300:2050`. Their yardstick is the phase of a Hann-windowed sum that is even in 1/λ.
    """
    outcome, (bench, _) = Outcome(), benches.AT_THE_LIMIT["a film as it thickens"]
    record = bench.record(benches.sweep(2000 if full else 600, -0.01))
    measured = record.measure()
    errors = 100 * measured.errors_rad[50:].std() / (2 * np.pi)
    outcome.at_most("Simulated: RMS error", errors, 0.05, "% of a period")
    scale = np.polyfit(record.theta_rad, measured.results["phase1_rad"], 1)[0]
    outcome.at_most("Simulated: error of scale", 100 * (scale - 1), 0.5, "%")

    folder = MEASURED_DATA / "film-spectra"
    frames = np.concatenate([block.data for block in read_frames(folder, pixels="300:2050")])
    wavelength_nm = np.loadtxt(folder / "Spectrum__1.txt")[300:2050, 0]
    apart_rad = Pipeline().process(frames)["phase1_rad"]
    apart_rad = apart_rad - reference.film_phase_rad(frames[:, 0], wavelength_nm)
    apart = 100 * apart_rad.std() / (2 * np.pi)
    outcome.at_most("Measured: RMS from the yardstick", apart, 0.3, "% of a period", digits=2)
    return outcome


def promise(full):
    """`ok` is a promise

    A frame breaks the promise if it is `ok` and more than 5σ out, with one constant removed for
    each lock. The named cases are hard on purpose. The others draw period, chirp, waveform, beam,
    gain, dust, stray fringes, shared noise, fading, SNR and motion at random, for 900 frames each.
    [Any fringes](fringes.md#where-the-promise-can-fail) says where it fails.
    """
    outcome = Outcome()
    hard = {name: make(1500).measure() for name, make in benches.HARD.items() if full}
    broken, ok = [], []
    for seed in range(3000, 3120 if full else 3001):
        bench, travel, contrast = benches.drawn(seed)
        measured = bench.record(travel, contrast).measure()
        broken.append(measured.broken())
        ok.append(measured.ok.mean())
    if hard:
        worst = max(each.broken() for each in hard.values())
        outcome.at_most("Named cases: frames that break it, at most", 100 * worst, 1, "%", digits=1)
    failed = int(np.sum(np.array(broken) >= benches.MOST_BROKEN))
    outcome.between(f"Of {len(broken)} drawn optics, those with 1% or more", failed, 0, 0, form="d")
    outcome.at_most(
        "Of all their frames, those that break it", 100 * np.mean(broken), 1, "%", digits=2
    )
    outcome.table = [["Case", "Share `ok`", "Alarms"]] + [
        [name, f"{each.ok.mean():.2f}", ", ".join(dict.fromkeys(_named(each)))]
        for name, each in hard.items()
    ]
    outcome.table.append(["The drawn optics", f"{np.mean(ok):.2f}", ""])
    return outcome


def _named(measured):
    for name, cause, _ in measured.alarms:
        yield f"`{name}` ({cause})" if name == "model" else f"`{name}`"


EXPERIMENTS = [fringes, films, promise]
