"""What an experiment returns, and the measures that several share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bamstream import Pipeline

MEASURED_DATA = Path(__file__).parents[3] / "shared" / "data"
ESTIMATORS = {"ML": "bav_uas", "CT": "bav_ct_uas", "MC": "bav_mc_uas"}
WARM = 100  # frames that are left out of every statistic


@dataclass
class Finding:
    what: str
    paper: str
    target: str
    ours: str
    met: bool


@dataclass
class Outcome:
    findings: list[Finding] = field(default_factory=list)
    table: list[list[str]] = field(default_factory=list)
    draw: Callable | None = None  # takes a Matplotlib figure

    def at_most(self, what, values, limit, unit="", paper="", digits=3):
        """The worst of `values`, whatever its sign, against a limit."""
        worst = float(np.max(np.abs(values)))
        ours = f"{worst:.{digits}f}" if worst == 0 or worst > 10**-digits else f"{worst:.0e}"
        self.findings.append(
            Finding(what, paper, f"≤ {limit:g}{unit}", ours + unit, worst <= limit)
        )

    def between(self, what, values, low, high, paper="", form=".3f"):
        least, most = np.min(values), np.max(values)
        ours = " to ".join(dict.fromkeys([f"{least:{form}}", f"{most:{form}}"]))
        target = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        self.findings.append(Finding(what, paper, target, ours, low <= least <= most <= high))


def measure(run, settings=None, calibration=None):
    """The results of a simulated run, which the pipeline sees only as frames and times."""
    return Pipeline(settings, calibration).process(run.frames, time=run.truth["time"])


def errors_uas(results, truth, column="bav_uas"):
    """Against the truth, with one constant removed."""
    errors = results[column] - truth["bav_uas"]
    return errors - errors[WARM:].mean()


def over_bound(results, truth, column="bav_uas"):
    return np.sqrt(
        np.mean((errors_uas(results, truth, column) / truth["bav_bound_uas"])[WARM:] ** 2)
    )


def step_uas(errors, frame):
    return errors[frame:].mean() - errors[WARM:frame].mean()


def raised(results, name=None):
    return [a for a in results.alarms if a.state == "raised" and name in (None, a.name)]


def seeds(full, count=4):
    """Keywords for several runs, each with its own optics and noise."""
    return [{"optics_seed": 10 + n, "seed": 20 + n} for n in range(count if full else 1)]


def binned(values, size):
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
