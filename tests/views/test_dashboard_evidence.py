"""The frames behind an alarm, from a stand-in for the processor's `frames` command."""

import re
from dataclasses import asdict

import numpy as np
import pytest

from bamstream import Pipeline, Settings
from bamstream.errors import PeerError
from bamstream.views.dashboard.alarm_page import render_alarm
from bamstream.views.dashboard.dialect import Dialect
from bamstream.views.dashboard.evidence import gather
from bamstream.views.dashboard.inquiries import Inquiries
from simulator import simulate
from tests.peers import EPOCH, frame_map
from tests.programs import wait_for


def archive(frames, missing=()):
    """What answers for these frames, and the alarms that they raise."""
    seqs = np.setdiff1d(np.arange(len(frames)), missing)
    results = Pipeline().process(frames[seqs], seq=seqs, time=EPOCH + 20.0 * seqs)
    maps, rows = [frame_map(frames[seq], seq) for seq in seqs.tolist()], results.rows()

    def send(command, seq, before, after, **_):
        if seq not in seqs:
            raise PeerError(f"seq {seq} is not in the archive")
        index = int(np.searchsorted(seqs, seq))
        span = slice(max(index - before, 0), index + after + 1)
        return {"frames": maps[span], "results": rows[span], "settings": asdict(Settings())}

    return send, [alarm.row() for alarm in results.alarms if alarm.state == "raised"]


def quiet(frames, *events):
    return simulate("quiet", frames=frames, pixels=200, events=list(events)).frames.copy()


def seqs_of(found):
    return found.results[found.before]["seq"], found.results[found.after]["seq"]


def test_a_brighter_laser_shows_in_its_own_channel_and_leaves_no_residual():
    frames = quiet(400)
    frames[350:, 0] *= 1.2
    send, (alarm, *_) = archive(frames)
    found = gather(send, alarm)
    assert seqs_of(found) == (349, alarm["seq"])
    (before, after), (_, other) = found.exposures.values()
    np.testing.assert_array_equal(after.pixels, frames[alarm["seq"], 0])
    assert after.pixels.sum() / before.fit.template.sum() == pytest.approx(1.2, abs=0.01)
    for exposure in (before, after, other):  # 200 pixels give 5%; scaled noise is up to 20% more
        assert 0.8 < np.std(exposure.pulls) < 1.4
    page = render_alarm(alarm, [], Dialect(), found)
    assert "What changed at frame 350" in page
    flux = [float(percent) for percent in re.findall(r"flux (\S+)%, contrast", page)]
    assert flux == pytest.approx([20, 0], abs=0.3)  # The background's 1% brightens too.


def test_a_dark_channel_has_its_frame_and_no_residual():
    frames = quiet(300)
    frames[280:, 1] = 0
    send, (alarm, *_) = archive(frames)
    found = gather(send, alarm)
    before, after = found.exposures[2]
    assert (seqs_of(found)[0], after.pulls, after.pixels.max()) == (279, None, 0)
    assert before.pulls is not None
    page = render_alarm(alarm | {"message": "<img>"}, [], Dialect(), found)
    assert "No fringes after." in page
    assert "<img>" not in page


@pytest.mark.parametrize(
    ("seq", "onset_seq", "missing", "before"),
    [
        (690, 200, (), 199),  # a slow drift, whose onset is beyond the first reply
        (600, 300, range(300, 600), 299),  # a gap, whose onset is in no archive
        (0, None, (), 0),
    ],
)
def test_before_is_the_last_frame_ahead_of_the_onset(seq, onset_seq, missing, before):
    send, _ = archive(quiet(700), missing)
    alarm = {"name": "bav_drift", "seq": seq, "time": EPOCH + 20 * seq, "onset_seq": onset_seq}
    assert seqs_of(gather(send, alarm)) == (before, seq)


def test_another_processors_frame_of_the_same_number_is_not_shown():
    with pytest.raises(PeerError, match="behind --control"):
        gather(archive(quiet(20))[0], {"name": "chi2", "seq": 9, "time": EPOCH + 1e6})


def test_frames_that_are_gone_are_said_to_be():
    inquiries, alarm = Inquiries(archive(quiet(20))[0]), {"number": 0, "seq": 99, "time": EPOCH}
    found = wait_for(lambda: inquiries.collect(alarm))
    assert "cannot be shown: seq 99 is not in" in render_alarm(alarm, [], Dialect(), found)
