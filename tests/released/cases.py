"""The runs whose results and saved states were kept from the first release.

This module runs under that release too, so it uses only the public API that it had.
"""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from bamstream import Calibration, Pipeline, Settings, load_template
from simulator import Simulation

FILES = Path(__file__).parent / "files"

EVERY = 4
"""Status and ML's shifts are kept for each frame, and the other columns for one in this many."""


@dataclass(frozen=True)
class Case:
    scenario: str
    settings: dict = field(default_factory=dict)
    flat_field: bool = False
    fixed_template: bool = False
    retemplate_at: int | None = None

    def arguments(self):
        """The settings and the calibration of its pipeline."""
        flat = simulation(self.scenario).flat_field if self.flat_field else None
        template = load_template(FILES / "template.npz") if self.fixed_template else None
        return Settings(**self.settings), Calibration(flat, template)

    def process(self, pipeline, start=0, stop=None):
        """The columns and the alarms of these frames of the scenario."""
        run, parts = run_of(self.scenario), []
        seq = np.arange(len(run.frames))[start:stop]
        for block in np.split(seq, np.flatnonzero(seq == self.retemplate_at)):
            if len(block) and block[0] == self.retemplate_at:
                pipeline.retemplate()
            parts.append(pipeline.process(run.frames[block], time=run.truth["time"][block]))
        columns = {name: np.hstack([part[name] for part in parts]) for name in parts[0].columns()}
        return columns, [alarm.row() for part in parts for alarm in part.alarms]

    def pipeline(self):
        return Pipeline(*self.arguments())


CASES = {
    "spin": Case("spin", {"bav_warning_uas": 800, "bav_critical_uas": 1100}),
    "changes": Case("changes"),
    "off-centre": Case("changes", {"reference_px": 40, "window": 100, "persistence": 5}),
    "cosmics": Case("cosmics", {"window": 200}),
    "flat-field": Case("cosmics", flat_field=True, retemplate_at=200),
    "travel": Case("travel"),
    "single": Case("single"),
    "raw": Case("raw", {"bias_adu": 2576, "gain_e_per_adu": 3.853}),
    "fixed": Case("small", fixed_template=True),
    "retemplate": Case("small", retemplate_at=70),
}

STATES = {
    "warming": ("retemplate", 13),
    "retemplating": ("retemplate", 76),
    "mid-jump": ("fixed", 122),
    "mid-change": ("changes", 266),
    "dark": ("changes", 335),
    "no-fringes-yet": ("single", 5),
    "single": ("single", 150),
    "raw": ("raw", 60),
}
"""The case of each saved state, and the number of frames after which it was saved."""


@cache
def simulation(scenario):
    return Simulation(FILES / "scenarios" / f"{scenario}.toml")


@cache
def run_of(scenario):
    return simulation(scenario).run()
