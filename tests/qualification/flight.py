"""Conditions that the paper never met. Each docstring is the experiment's text on the page."""

import numpy as np

from bamstream import Calibration, Pipeline, Settings
from simulator import Simulation, simulate
from tests.monitoring.series import HARMONICS_UAS, detect, flight_signal
from tests.qualification.findings import (
    MEASURED_DATA,
    WARM,
    Outcome,
    errors_uas,
    measure,
    over_bound,
    raised,
    seeds,
    step_uas,
)
from tests.qualification.paper import true_template

COSMICS = MEASURED_DATA / "gaia-bam-cosmics"
SPIN_FRAMES = 1080


def stream(full):
    """An undisturbed stream

    10,000 frames at SNR 5e4 under a 1 mas signal and a drift, with default settings, for four sets
    of optics, and again with a 1% spread of pixel gain that the processor is not told of. That adds
    an error of scale, which `bav_sigma_uas` cannot know.
    """
    outcome = Outcome()
    for spread, limit, label in ((0, 1.05, ""), (0.01, 1.15, ", 1% gain spread")):
        runs = [simulate("spin", frames=10_000, gain_spread=spread, **keys) for keys in seeds(full)]
        pairs = [(measure(run), run.truth) for run in runs]
        outcome.at_most(f"ML / bound{label}", [over_bound(*pair) for pair in pairs], limit)
        others = [
            over_bound(*pair, name) for pair in pairs for name in ("bav_ct_uas", "bav_mc_uas")
        ]
        outcome.at_most(f"CT and MC / bound{label}", others, 1.3)
        means = [
            results[name][WARM:].mean() for results, _ in pairs for name in ("chi2_1", "chi2_2")
        ]
        outcome.between(f"Mean χ²{label}", means, 0.97, 1.03)
        pulls = [(errors_uas(r, truth) / r["bav_sigma_uas"])[WARM:].std() for r, truth in pairs]
        outcome.between(f"Spread of error / `bav_sigma_uas`{label}", pulls, 0.95, 1.05)
        outcome.between(f"Alarms{label}", [len(r.alarms) for r, _ in pairs], 0, 0, form="d")
    return outcome


def _disturbed(full, *events):
    """Results and errors of runs with `events` at frame 2000."""
    for keys in seeds(full):
        run = simulate("spin", frames=6000, events=[e | {"frame": 2000} for e in events], **keys)
        results = measure(run)
        yield results, errors_uas(results, run.truth)


def changes(full):
    """Changes of flux, shape and period

    Each happens in channel 1 at frame 2,000 of 6,000, for four sets of optics. The BAV's move is
    the mean error after the change less that before; noise alone gives it an error of 0.06 µas.
    """
    flux, outcome = {"kind": "flux_step", "fraction": 0.2, "channel": 1}, Outcome()
    shape = {"kind": "shape_change", "fraction": 0.02, "channel": 1}
    period = {"kind": "period_change", "ppm": 5, "channel": 1}
    cases = (
        ("20% flux step", [flux], "flux", 0.3),
        ("20% flux step and 2% envelope", [flux, shape], "flux", 0.5),
        ("5 ppm of period", [period], "period", 0.5),
    )
    for label, events, cause, limit in cases:
        runs = list(_disturbed(full, *events))
        outcome.at_most(f"{label}: BAV moves", [step_uas(e, 2000) for _, e in runs], limit, " µas")
        alarms = [[(a.cause, a.seq) for a in raised(results, "chi2")] for results, _ in runs]
        frames = [a[0][1] - 1999 if [c for c, _ in a] == [cause] else np.inf for a in alarms]
        outcome.at_most(f"{label}: frames to its one `chi2` alarm, `{cause}`", frames, 5, digits=0)
        after = [r[name][2100:].mean() for r, _ in runs for name in ("chi2_1", "chi2_raw_1")]
        outcome.between(f"{label}: χ² and raw χ² afterwards", after, 0.97, 1.03)
    return outcome


def steps(full):
    """Steps of the BAV

    At frame 2,000 of 6,000, for four sets of optics. The frames to an alarm include the first after
    the step and the one that raises it.
    """
    outcome = Outcome()
    for size, within in ((50, 5), (12, 30)):
        runs = list(_disturbed(full, {"kind": "bav_step", "size_uas": size}))
        found = [raised(results) for results, _ in runs]
        frames = [a[0].seq - 1999 if [x.name for x in a] == ["bav_jump"] else np.inf for a in found]
        outcome.at_most(f"{size} µas step: frames to its one alarm", frames, within, digits=0)
        sizes = [a[0].value - size if a else np.inf for a in found]
        outcome.at_most(f"{size} µas step: error of its size", sizes, 6, " µas", digits=1)
        lost = [errors[5000:].mean() - errors[WARM:2000].mean() for _, errors in runs]
        outcome.at_most(f"{size} µas step: lost three windows later", lost, 0.3, " µas")
    return outcome


def delays(full):
    """Detection delay

    The detector alone, on 200 series a cell with the noise of SNR 5e4. The step lies in a gap of
    the given number of frames, late in the second spin, just after the first fit. A cell has the
    share of steps found within 60 frames and the median frames taken. A step that raises no alarm
    is left to `bamstream report`.
    """
    gaps, trials = (0, 10, 30, 100), 200 if full else 5
    outcome = Outcome(table=[["Signal", "Step (µas)", *(f"Gap of {gap}" for gap in gaps)]])
    false_alarms = 0
    for label, harmonics in (("1 mas", (1000,)), ("8 harmonics", HARMONICS_UAS)):
        for size in (0, 6, 8, 12, 20, 50, 200) if full else (0, 12):
            cells = [_delays(harmonics, size, gap, trials) for gap in gaps]
            if size:
                outcome.table.append([label, str(size), *(_cell(c, trials) for c in cells)])
            else:
                false_alarms += sum(map(len, cells))
    outcome.between("Gaps taken for steps", false_alarms, 0, 0, form="d")
    return outcome


def _delays(harmonics_uas, size, gap, trials):
    ticks, found = np.r_[np.arange(2000), 2000 + gap + np.arange(60)], []
    for seed in range(trials):
        bav = flight_signal(ticks, seed, harmonics_uas=harmonics_uas) + size * (ticks >= 2000)
        found += [j.seq - 1999 - gap for j in detect(bav, ticks) if j.seq >= 2000][:1]
    return found


def _cell(found, trials):
    return f"{len(found) / trials:.0%} in {np.median(found):.0f}" if found else "0%"


def cosmics(full):
    """Measured cosmic rays

    Every frame gets the tracks of one of 48 in-flight frames of Gaia's BAM CCD (ESA/Gaia, through
    github.com/asierabreu/cosmics). Raw windows are 2 × 80 × 1000 uint16 with bias, a 1% flat field,
    dead and saturated pixels and a tilt of 1.5°; their bound is that of the whole 2-D window. They
    are run with the calibration and with none, 6,000 frames for each of three sets of optics.
    """
    outcome, ratios, alarms = Outcome(), {}, 0
    for keys in seeds(full, 3):
        for pixels in (500, 1000) if full else (500,):
            run = simulate("spin", frames=10_000, pixels=pixels, measured_cosmics=COSMICS, **keys)
            results, label = measure(run), f"summed frames of {pixels:,} px"
            ratios.setdefault(label, []).append(over_bound(results, run.truth))
            alarms += len(results.alarms)
        for label, (ratio, count) in _raw_windows(6000 if full else 250, keys).items():
            ratios.setdefault(label, []).append(ratio)
            alarms += count
    for label, values in ratios.items():
        # 150 frames give a ratio only to 6%: the short form allows twice that.
        limit = 1.2 if label.startswith("summed") else 1.05 if full else 1.17
        outcome.at_most(f"Cosmic rays: ML / bound, {label}", values, limit)
    outcome.between("Cosmic rays: alarms", alarms, 0, 0, form="d")
    return outcome


def _raw_windows(frames, keys):
    keys = keys | {"tilt_deg": 1.5, "cosmic_tracks": 0, "measured_cosmics": COSMICS}
    simulation = Simulation("raw", frames=frames, **keys)
    detector = Settings(bias_adu=2576, gain_e_per_adu=3.853)
    pipelines = {
        "raw windows": Pipeline(detector, Calibration(simulation.flat_field)),
        "raw windows, no calibration": Pipeline(),
    }
    truths, parts = [], {label: [] for label in pipelines}
    for run in simulation.blocks(50):
        truths.append(run.truth)
        for label, pipeline in pipelines.items():
            parts[label].append(pipeline.process(run.frames, time=run.truth["time"]))
    return {
        label: (
            over_bound(
                {"bav_uas": np.concatenate([r["bav_uas"] for r in part])}, np.hstack(truths)
            ),
            sum(len(results.alarms) for results in part),
        )
        for label, part in parts.items()
    }


def endurance(full):
    """A million frames

    231 days under the 1 mas signal: with a drift, and with a 1% gain spread in its place. The zero
    point is the BAV less that from the true, fixed template on the same frames, in means over five
    spins; that takes the photon noise out. With an unknown gain spread a slow drift remains, about
    0.005 µas in 100,000 frames.
    """
    outcome, curves = Outcome(), {}
    cases = {"drift": {}, "gain spread": {"gain_spread": 0.01, "drift_uas_per_day": 0}}
    for label, keys in list(cases.items())[: 2 if full else 1]:
        simulation = Simulation("spin", frames=1_000_000 if full else 25_000, seed=7, **keys)
        rolling, fixed = Pipeline(), Pipeline(None, true_template(simulation))
        zero_uas, alarms = [], 0
        for run in simulation.blocks(5 * SPIN_FRAMES):
            results = rolling.process(run.frames)
            alarms += len(raised(results))
            zero_uas.append(np.mean(results["bav_uas"] - fixed.process(run.frames)["bav_uas"]))
        curves[label] = zero_uas = np.array(zero_uas[:-1]) - zero_uas[0]
        moves = [np.ptp(zero_uas[start : start + 19]) for start in range(len(zero_uas))]
        outcome.at_most(f"Zero point's move in any 100,000 frames, {label}", moves, 0.1, " µas")
        outcome.between(f"False alarms in a million frames, {label}", alarms, 0, 1, form="d")

    def draw(figure):
        axes = figure.subplots()
        for label, zero_uas in curves.items():
            axes.plot(5 * SPIN_FRAMES * np.arange(len(zero_uas)), zero_uas, label=label)
        axes.set(xlabel="frame", ylabel="zero point (µas)")

    outcome.draw = draw
    return outcome


EXPERIMENTS = [stream, changes, steps, delays, cosmics, endurance]
