"""Run the experiments in full and write docs/qualification.md, or print the named ones."""

import inspect
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from tests.qualification.catalogue import EXPERIMENTS, NEED_MEASURED_DATA
from tests.qualification.findings import MEASURED_DATA

DOCS = Path(__file__).parents[2] / "docs"
MOST_WORKERS = 4  # An experiment may take 2 GB.
INTRODUCTION = """\
# Qualification

`make qualify` runs these experiments through the shipped code and writes this page, in about ten
minutes. `python -m tests.qualification NAME` runs one, and `make test` runs short forms of most.

The paper is Gai et al. 2013, "Application of algorithms for high precision metrology". Its two data
sets are not available, so ours are simulated to its description. The bound is the Cramér-Rao limit,
the paper's equation 7, from the simulator's true profile and variance. Errors are taken against the
injected truth with one constant removed, and without the first 100 frames. Where several runs stand
behind a figure, it is the worst of them or their range.
"""


def table(rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def section(name, outcome):
    title, _, text = inspect.getdoc(EXPERIMENTS[name]).partition("\n\n")
    rows = [["Measure", "Paper", "Target", "Ours"]] + [
        [f.what, f.paper, f.target, f.ours if f.met else f"**{f.ours}: missed**"]
        for f in outcome.findings
    ]
    if not any(finding.paper for finding in outcome.findings):
        rows = [[row[0], *row[2:]] for row in rows]
    parts = [f"## {title}\n", f"{text}\n", f"`python -m tests.qualification {name}`\n", table(rows)]
    if outcome.table:
        parts.append(table(outcome.table))
    if outcome.draw:
        parts.append(f"![{title}](images/qualification-{name}.png)\n")
    return "\n".join(parts)


def draw(name, outcome):
    outcome.draw(figure := Figure(figsize=(9, 3.2), layout="constrained"))
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    figure.savefig(
        DOCS / "images" / f"qualification-{name}.png", dpi=100, metadata={"Software": None}
    )


def run(name, drawn):
    """An experiment's section of the page, and the number of targets that it missed."""
    if name in NEED_MEASURED_DATA and not MEASURED_DATA.is_dir():
        return f"## {name}\n\nNot run: the measured data are not in ../shared/data.\n", 0
    outcome = EXPERIMENTS[name](full=True)
    if outcome.draw and drawn:
        draw(name, outcome)
    return section(name, outcome), sum(not finding.met for finding in outcome.findings)


def main(*names):
    if unknown := set(names) - set(EXPERIMENTS):
        return f"there is no experiment {unknown.pop()!r}; there are {', '.join(EXPERIMENTS)}"
    sections, missed = [INTRODUCTION], 0
    with ProcessPoolExecutor(min(os.cpu_count() or 1, MOST_WORKERS)) as pool:
        for text, misses in pool.map(partial(run, drawn=not names), names or EXPERIMENTS):
            sections.append(text)
            missed += misses
            print(text, flush=True)
    if not names:
        (DOCS / "qualification.md").write_text("\n".join(sections), encoding="utf-8")
    return f"{missed} targets were missed" if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
