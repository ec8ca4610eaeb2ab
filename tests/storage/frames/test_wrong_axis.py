import numpy as np
import pytest

from bamstream import BamstreamError
from bamstream.settings import Layout
from bamstream.storage.frames import open_frames, read_array
from simulator import simulate
from tests.storage.frames.forms import fringes

FRAME, PIXEL = np.ogrid[:2000, :200]
NOISE = np.random.default_rng(1).normal(size=(2000, 200))
STEADY = fringes(2000, 200)


def wave(period, phase):
    return 1000 + 800 * np.cos(2 * np.pi * PIXEL / period + phase)


SPINNING = wave(5.5, 0.02 * np.sin(FRAME / 50)) + 1e-3 * NOISE
ORDINARY = {
    "steady": STEADY,
    "spinning": SPINNING,
    "starts dark": STEADY * (FRAME > 300) + NOISE,
    "dark": 0 * NOISE,
    "masked": np.nan * NOISE,
    "noise": NOISE,
    "flicker": NOISE + 30 * NOISE[:, :1],
    "wander": NOISE + NOISE[:, :1].cumsum(axis=0),
    "tilted": wave(5.5, FRAME / 10) + NOISE,
    "steeply tilted": wave(40, FRAME * 1.5) + NOISE,
    "few tilted fringes": wave(55, FRAME / 2) + NOISE,
    "dark, then tilted": wave(5.5, FRAME / 10) * (FRAME > 1200) + NOISE,
    "chopped": wave(20, 0) * (FRAME % 8 < 4) + NOISE,
    "noisy windows": NOISE.reshape(50, 40, 200),
    "tilted windows": wave(5.5, FRAME / 2).reshape(50, 40, 200),
}
TRANSPOSED = {
    "steady": (STEADY.T, "--fringe-axis y"),
    "spinning": (SPINNING.T, "--fringe-axis y"),
    "short": (STEADY[:40].T, "--fringe-axis y"),
    "pairs": (STEADY.reshape(-1, 2, 200).T, "--fringe-axis y"),
    "windows": (STEADY.reshape(50, 40, 200).swapaxes(1, 2), "--fringe-axis y"),
    "reversed windows": (STEADY.reshape(50, 40, 200).T, "--axes pixels,across,frames"),
}
MEASURED = {
    "mec-visar/V1_ref.tif": {"pixels": "500:1300"},
    "mec-visar/V2_ref.tif": {"pixels": "500:1300"},
    "mec-visar/V2_data.tif": {"pixels": "500:1300"},
    "plasma-fringes/reference.png": {"frames": "0:450", "pixels": "300:800"},
}


@pytest.mark.parametrize("record", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_record_passes(tmp_path, record):
    np.save(tmp_path / "a.npy", record)
    assert open_frames([tmp_path / "a.npy"]).count == len(record)


@pytest.mark.parametrize("turn_px", [400, 520, 600])
def test_moving_fringes_that_turn_round_are_read_with_a_note(tmp_path, turn_px):
    np.save(tmp_path / "a.npy", simulate("bench", frames=400, turn_px=turn_px).frames)
    source = open_frames([tmp_path / "a.npy"])
    (note,) = source.notes
    assert (source.count, note.endswith("give --fringe-axis y")) == (400, True)


@pytest.mark.parametrize("record, flag", TRANSPOSED.values(), ids=TRANSPOSED)
def test_a_wrong_axis_is_named_and_can_be_insisted_on(tmp_path, record, flag):
    np.save(tmp_path / "a.npy", record)
    with pytest.raises(BamstreamError, match=f"wrong axis.* give {flag},"):
        open_frames([tmp_path / "a.npy"])
    assert open_frames([tmp_path / "a.npy"], Layout(fringe_axis="x")).count == len(record)


@pytest.mark.parametrize("name, region", MEASURED.items())
def test_measured_records_pass_unless_transposed(tmp_path, measured, name, region):
    for layout in (region, {}, {"pixels": "0:100"}, {"frames": "700:"}):
        assert open_frames([measured / name], Layout(**layout)).count
    layout = Layout(**region)
    cut = read_array(measured / name)[slice(*layout.span("frames")), slice(*layout.span("pixels"))]
    np.save(tmp_path / "a.npy", cut.T)
    with pytest.raises(BamstreamError, match="--fringe-axis y"):
        open_frames([tmp_path / "a.npy"])
