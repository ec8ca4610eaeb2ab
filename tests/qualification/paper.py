"""The experiments of Gai et al. Each docstring is the experiment's text on the page."""

import itertools

import numpy as np

from bamstream import Calibration, Pipeline, Settings, Template
from simulator import Simulation, simulate
from tests.qualification.findings import (
    ESTIMATORS,
    WARM,
    Outcome,
    binned,
    errors_uas,
    measure,
    over_bound,
    raised,
    seeds,
    step_uas,
)


def true_template(simulation):
    return Calibration(template=Template(simulation.expected(), simulation.variance()))


def noise(full):
    """Noise against SNR

    Each point is 10,000 frames with its own optics, which gives a ratio to 0.7%. The fixed template
    is the true profile under still fringes; the rolling one is learnt under the 1 mas signal. At
    low SNR read noise flattens the variance, which helps CT and MC.
    """
    snrs, ratios = [300, 1e3, 3e3, 1e4, 5e4, 2e5, 1e6] if full else [300, 1e6], []
    for number, snr in enumerate(snrs):
        keys = {"frames": 10_000, "snr": snr, "optics_seed": number, "seed": number}
        still, moving = Simulation("quiet", **keys), simulate("spin", **keys)
        run = still.run()
        fixed = measure(run, None, true_template(still))
        of_fixed = [over_bound(fixed, run.truth, column) for column in ESTIMATORS.values()]
        ratios.append(
            [run.truth["bav_bound_uas"][0], over_bound(measure(moving), moving.truth), *of_fixed]
        )
    bound, rolling, ml, ct, mc = np.transpose(ratios)

    def draw(figure):
        left, right = figure.subplots(1, 2)
        left.loglog(snrs, bound, "k", label="bound")
        left.loglog(snrs, rolling * bound, "o", label="ML, rolling")
        left.set(xlabel="SNR", ylabel="BAV error (µas)")
        for label, values in {"ML, rolling": rolling, "ML, fixed": ml, "CT": ct, "MC": mc}.items():
            right.semilogx(snrs, values, "o-", label=label)
        right.set(xlabel="SNR", ylabel="error / bound")

    outcome = Outcome(draw=draw)
    outcome.at_most("ML / bound, fixed true template", ml, 1.02, paper="at the bound")
    outcome.at_most("ML / bound, rolling template", rolling, 1.03)
    outcome.between("CT / bound", ct, 1, 1.3, paper="1.10")
    outcome.between("MC / bound", mc, 1, 1.3, paper="1.125")
    return outcome


def visibility(full):
    """CT and MC against visibility

    A correlation weighs every pixel alike, while ML favours the dark fringes, where photon noise is
    least. For a flat envelope of visibility V that costs the factor √(2 (1 − √(1 − V²))) / V. A
    correlation also overweights the bright middle of the envelope, which costs a few percent more.
    The paper's 10% and 12.5% are what a visibility of 0.6 to 0.7 gives.
    """
    rows = []
    for contrast in [0.3, 0.5, 0.6, 0.7, 0.75, 0.8, 0.88] if full else [0.72]:
        simulation = Simulation(
            frames=10_000, visibility=contrast, background=0, aberration_waves=0.02
        )
        run = simulation.run()
        results = measure(run, None, true_template(simulation))
        ml, ct, mc = (over_bound(results, run.truth, column) for column in ESTIMATORS.values())
        rows.append(
            [contrast, np.sqrt(2 * (1 - np.sqrt(1 - contrast**2))) / contrast, ct / ml, mc / ml]
        )
    outcome = Outcome(table=[["Visibility", "Flat envelope", "CT / ML", "MC / ML"]])
    outcome.table += [[f"{row[0]:g}", *(f"{value:.3f}" for value in row[1:])] for row in rows]
    _, predicted, *found = np.transpose(rows)
    outcome.between("CT and MC over the flat envelope's factor", found / predicted, 1, 1.06)
    return outcome


def linearity(full):
    """Linearity over ±1 mas

    Noiseless frames against the true template, with the shift in channel 1, in channel 2, and
    split between them. The figure is the worst discrepancy.
    """
    given_uas, worst = np.r_[0, np.linspace(-1000, 1000, 81)], {name: [] for name in ESTIMATORS}
    for keys, split in itertools.product(seeds(full), [(1, 0), (0, -1), (0.5, -0.5)]):
        simulation = Simulation(**keys)
        frames = simulation.expected(np.outer(given_uas, split) / Settings().uas_per_px)
        results = Pipeline(None, true_template(simulation)).process(frames)
        for name, column in ESTIMATORS.items():
            worst[name].append(np.abs(results[column] - given_uas).max())
    outcome = Outcome()
    for name, limit in {"ML": 0.001, "CT": 0.02, "MC": 0.02}.items():
        outcome.at_most(f"Linearity, {name}", worst[name], limit, " µas", "a few 0.01 µas")
    return outcome


_TABLE_1 = {
    "Mean before": [-0.231, -0.272, -0.046, 0.041, -0.185, -0.227],
    "RMS before": [0.127, 0.127, 0.138, 0.012, 0.059, 0.055],
    "Mean after": [0.218, 0.260, 0.026, -0.043, 0.191, 0.234],
    "RMS after": [0.107, 0.106, 0.118, 0.012, 0.059, 0.055],
}


def dataset1(full):
    """Data set 1: a 20% step of intensity

    5,181 pairs at SNR 6e5 and 1e6. The table is the paper's Table 1 in µas, ours first and the
    paper's in brackets. The paper's step also changed the profile in a way that it does not state;
    ours changes the laser's intensity alone. Our RMS is the bound of our optics.
    """
    simulation = Simulation("dataset1")
    run, step = simulation.run(), simulation.scenario.events[0].frame
    results = measure(run)
    ml, ct, mc = (errors_uas(results, run.truth, column) for column in ESTIMATORS.values())
    series = np.array([ct, mc, ml, ct - mc, ct - ml, mc - ml])
    before, after = series[:, WARM:step], series[:, step:]
    ours = [before.mean(1), before.std(1), after.mean(1), after.std(1)]

    def draw(figure):
        left, right = figure.subplots(1, 2)
        for name, errors in zip(ESTIMATORS, (ml, ct, mc), strict=True):
            left.plot(binned(run.truth["seq"], 100), binned(errors, 100), label=name)
        left.set(xlabel="frame", ylabel="error, mean of 100 frames (µas)", ylim=(-0.3, 0.3))
        right.semilogy(results["chi2_raw_2"], label="raw χ²")
        right.semilogy(results["chi2_2"], label="χ²")
        right.set(xlabel="frame", ylabel="reduced χ², channel 2", ylim=(0.3, 3e8))

    outcome = Outcome(draw=draw)
    outcome.table = [["", "CT error", "MC error", "ML error", "CT − MC", "CT − ML", "MC − ML"]] + [
        [label, *(f"{a:.3f} ({b:.3f})" for a, b in zip(row, theirs, strict=True))]
        for (label, theirs), row in zip(_TABLE_1.items(), ours, strict=True)
    ]
    outcome.at_most("Data set 1: jump, ML", step_uas(ml, step), 0.02, " µas", "0.07 µas")
    outcome.at_most("Data set 1: jump, CT", step_uas(ct, step), 0.1, " µas", "0.45 µas")
    outcome.at_most("Data set 1: jump, MC", step_uas(mc, step), 0.1, " µas", "0.53 µas")
    raw = [results[name][step] for name in ("chi2_raw_1", "chi2_raw_2")]
    outcome.between("Data set 1: raw χ² at the step", raw, 1e7, 1e8, "about 1e7", ".1e")
    return outcome


def chi2(full):
    """χ² at SNR 1e6

    Under a 1 mas signal, in means of 100 frames over ten spins. The paper's χ² oscillates with a
    much smaller signal, because the motion gets into its template and variance.
    """
    run = simulate("spin", frames=10_800 if full else 4000, snr=1e6)
    results = measure(run)
    means = [binned(results[name][WARM:], 100) for name in ("chi2_1", "chi2_2")]

    def draw(figure):
        axes = figure.subplots()
        for channel, values in enumerate(means, 1):
            axes.plot(binned(run.truth["seq"][WARM:], 100), values, label=f"channel {channel}")
        axes.set(xlabel="frame", ylabel="χ², mean of 100 frames", ylim=(0.9, 1.1))

    outcome = Outcome(draw=draw)
    outcome.between("χ² at SNR 1e6 under 1 mas", means, 0.97, 1.03, "oscillates")
    outcome.at_most("ML / bound there", over_bound(results, run.truth), 1.1)
    return outcome


def dataset2(full):
    """Data set 2: nominal SNR

    3,638 pairs at SNR 5e4, with the intensity up by 14% and 12% half way. The bound of our optics
    is 1.65 µas a channel, or 2.3 µas on the BAV; the paper's 1.4 µas is for optics of its own.
    Noise alone gives the jump an error of 0.08 µas.
    """
    simulation = Simulation("dataset2")
    run, step = simulation.run(), simulation.scenario.events[0].frame
    results, outcome = measure(run), Outcome()
    outcome.at_most("Data set 2: ML / bound", over_bound(results, run.truth), 1.03, paper="1.4 µas")
    jump = step_uas(errors_uas(results, run.truth), step)
    outcome.at_most("Data set 2: jump, ML", jump, 0.2, " µas", "about 1 µas")
    outcome.between("Data set 2: `chi2` alarms", len(raised(results, "chi2")), 2, 2, "seen", "d")
    return outcome


EXPERIMENTS = [noise, visibility, linearity, dataset1, chi2, dataset2]
