import pytest

from simulator import simulate
from tests.peers import PlainSource


@pytest.fixture(scope="session")
def frames():
    """A short day with a flux step and a jump, so that there are alarms to compare."""
    events = [
        {"kind": "flux_step", "frame": 300, "fraction": 0.2, "channel": 1},
        {"kind": "bav_step", "frame": 700, "size_uas": 200},
    ]
    return simulate("spin", frames=1000, pixels=128, events=events).frames


@pytest.fixture
def source():
    with PlainSource() as plain:
        yield plain
