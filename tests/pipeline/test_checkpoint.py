"""The saved state as a format."""

import json

import numpy as np
import pytest

from bamstream import BamstreamError, Pipeline
from bamstream.pipeline.checkpoint import FORMAT_VERSION, format1
from simulator import simulate
from tests.released.cases import CASES, FILES, STATES


def measured(frames=30):
    (pipeline := Pipeline()).process(simulate("spin", frames=frames, pixels=100).frames)
    return pipeline


@pytest.mark.parametrize(("version", "word"), [(FORMAT_VERSION + 1, "newer"), (0, "older")])
def test_a_format_that_cannot_be_read_is_called_newer_or_older(version, word):
    saved = measured().save()
    header = json.loads(saved["header"].tobytes()) | {"format": version}
    with pytest.raises(BamstreamError, match=f"format {version}, .* {word} "):
        Pipeline.restore(saved | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def test_a_missing_quantity_is_named():
    saved = measured().save()
    del saved["channel2.motion.shift_px"]
    with pytest.raises(BamstreamError, match=r"damaged.*channel2\.motion\.shift_px"):
        Pipeline.restore(saved)


def test_profiles_are_the_same_after_a_restore():
    pipeline = measured()
    restored = Pipeline.restore(pipeline.save())
    for before, after in zip(pipeline.profiles(), restored.profiles(), strict=True):
        assert before.residual.all()
        for name in ("template", "variance", "residual"):
            assert (getattr(before, name) == getattr(after, name)).all()


@pytest.mark.parametrize("state", STATES)
def test_the_migration_gives_no_name_that_nothing_reads(state):
    old = np.load(FILES / f"state-{state}.npz")
    pipeline = Pipeline.restore(old, *CASES[STATES[state][0]].arguments())
    assert format1.migrate(old, pipeline.shape[0]).keys() <= pipeline.save().keys()
