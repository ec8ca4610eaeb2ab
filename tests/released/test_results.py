"""The pipeline still gives what the first release gave, also when it goes on from its state."""

import json

import numpy as np
import pytest

from bamstream import Pipeline
from tests.released.cases import CASES, EVERY, FILES, STATES

SIGMAS = 0.01  # far below what a scientist could notice, and far above rounding
RELATIVE = 1e-4  # for the other columns: a hundredth of χ²'s own scatter, or less


def assert_as_released(name, columns, alarms, start=0):
    kept = dict(np.load(FILES / f"case-{name}.npz"))
    assert columns["status"].tolist() == kept.pop("status")[start:].tolist()
    assert_same_alarms(
        alarms, [a for a in json.loads(str(kept.pop("alarms"))) if a["seq"] >= start]
    )

    uas_per_px, first = CASES[name].arguments()[0].uas_per_px, -start % EVERY
    for channel in "12":
        error_px = columns[f"los{channel}_sigma_uas"] / uas_per_px
        assert_within(columns[f"los{channel}_px"], kept.pop(f"los{channel}_px")[start:], error_px)
    for column, values in kept.items():
        now, then = columns[column][first::EVERY], values[(start + first) // EVERY :]
        if column.endswith("_uas") and "sigma" not in column:
            error_uas = columns[f"{column[:4].rstrip('_')}_sigma_uas"][first::EVERY]
            assert_within(now, then, error_uas)
        else:
            assert now == pytest.approx(then, rel=RELATIVE, nan_ok=True), column


def assert_within(now, then, sigma):
    assert (np.isnan(now) == np.isnan(then)).all()
    assert not (np.abs(now - then) > SIGMAS * sigma).any()


def assert_same_alarms(now, then):
    exact = ("name", "state", "severity", "channel", "seq", "cause", "onset_seq")
    assert [[a[key] for key in exact] for a in now] == [[a[key] for key in exact] for a in then]
    for key in ("value", "threshold"):
        assert [a[key] for a in now] == pytest.approx([a[key] for a in then], rel=1e-3, abs=0.01)


@pytest.mark.parametrize("name", [name for name in CASES if name != "raw"])
def test_results_and_alarms_are_those_of_the_release(name):
    assert_as_released(name, *CASES[name].process(CASES[name].pipeline()))


@pytest.mark.parametrize("state", [state for state in STATES if state != "raw"])
def test_a_state_saved_by_the_release_goes_on_as_it_would_have(state):
    name, frames = STATES[state]
    pipeline = Pipeline.restore(np.load(FILES / f"state-{state}.npz"), *CASES[name].arguments())
    assert_as_released(name, *CASES[name].process(pipeline, frames), frames)
