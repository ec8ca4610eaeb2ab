"""A stop in the middle of a batch of frames, and a start from what an older release left."""

import json
import signal
import subprocess
import sys
import time

import msgpack
import pytest

from bamstream import Settings
from bamstream.calibration import Calibration
from bamstream.runtime import supervision
from bamstream.service.engine import Engine
from bamstream.service.upgrade import upgraded
from bamstream.storage.checkpoint import Checkpoint
from bamstream.storage.recordings import Recording
from bamstream.storage.recordings.archive import Position
from bamstream.transport.order import Sequencer
from bamstream.wire.envelope import open_body
from tests.peers import frame_map
from tests.processor import Service, columns, undisturbed
from tests.programs import wait_for
from tests.service.test_recovery import keeper_of, recovered, results
from tests.transport.order.test_sequencer import play, steady

SLOW_SERVE = """
import time
from bamstream import Pipeline
from bamstream.__main__ import main

quick = Pipeline.process
Pipeline.process = lambda self, frames, **labels: (
    time.sleep(sum(map(SECONDS, labels.get("seq", ())))) or quick(self, frames, **labels)
)
main()
"""


@pytest.mark.parametrize("seconds", ["0.3", "600 * (seq == 4) + 0.06"])
def test_a_slow_pipeline_stops_and_the_rest_of_its_batch_is_kept(tmp_path, source, frames, seconds):
    """A short frame is finished, and one that would outlast the test's patience is given up."""
    script = SLOW_SERVE.replace("SECONDS", f"lambda seq: {seconds}")
    service = Service(tmp_path, source.endpoint)
    with service.log_path.open("w") as log:
        line = [sys.executable, "-c", script, "serve", *map(str, service.flags)]
        service.process = subprocess.Popen(line, stderr=log)
    try:
        source.wait()
        published = service.subscriber()
        service.process.send_signal(signal.SIGSTOP)  # so that all come in one batch
        source.send_all(frames[:100])
        time.sleep(0.1)
        service.process.send_signal(signal.SIGCONT)
        wait_for(lambda: published.until("bav")["seq"] >= 2)
        service.stop()
        published.socket.close()
    finally:
        service.kill()
    engine = recovered(service.data_dir).engine
    done = columns(each.message for each in Recording(service.data_dir).messages(["bav"]))
    assert len(done) < 12  # each takes 0.3 s, and it has 2 s
    rest = results(engine.measure(engine.waiting.take(len(engine.waiting)), 0.0))
    assert rest
    assert len(done + rest) == engine.sequencer.passed
    assert done + rest == undisturbed(frames[:100])[0][: engine.sequencer.mark.number + 1]


@pytest.mark.parametrize("measured", [0, 20, 50])
def test_frames_that_wait_in_a_checkpoint_are_measured_once_whenever_the_next_crash_comes(
    tmp_path, frames, measured
):
    engine = Engine(Settings(), Calibration())
    for seq in range(50):
        engine.waiting.frames.append(open_body("frame", msgpack.packb(frame_map(frames[seq], seq))))
        engine.sequencer.advance(engine.waiting.frames[-1])
    keeper = keeper_of(engine, tmp_path)
    keeper.save()
    keeper.store(*engine.measure(engine.waiting.take(measured), 0.0)[:2])
    engine = recovered(tmp_path).engine
    rest = results(engine.measure(engine.waiting.take(len(engine.waiting)), 0.0))
    assert rest == undisturbed(frames[:50])[0][measured:]
    assert (engine.sequencer.passed, +engine.sequencer.counts) == (50, {})


# As release 1.0 saved them: stream, number, time, first number, earliest time.
RELEASED = {
    "plain": ([[None, 499, 499.0, 0, 0.0]], None, steady(range(490, 510), 490), range(500, 510)),
    "blocked by a stamp in the future": (
        [[None, 255, 4e9, 0, 0.0]],
        None,
        steady(range(200), 256),
        range(200),
    ),
    "just after a wild number": (
        [[None, 10**12, 500.0, 10**12, 500.0]],
        [[None, 499, 499.0, 0, 0.0], 10**12],
        steady(range(501, 510), 501),
        range(501, 510),
    ),
}


@pytest.mark.parametrize("case", RELEASED)
def test_the_order_of_frames_goes_on_from_format_1(case):
    runs, jump, sent, expected = RELEASED[case]
    state = {"sequencer": {"runs": runs, "jump": jump, "counts": {"missed": 4}}}
    saved = upgraded(Checkpoint({}, state, Position(1, 0), 1)).state["sequencer"]
    (sequencer := Sequencer()).restore(json.loads(json.dumps(saved)))
    passed, counts = play(sent, 20, sequencer)
    assert (passed, counts["missed"], sequencer.take_troubles()) == (list(expected), 4, {})


def test_a_long_start_asks_systemd_for_more_time(monkeypatch):
    notices = []
    monkeypatch.setattr(supervision, "_EXTEND_PERIOD_S", 0.01)
    monkeypatch.setattr(supervision, "notify_systemd", notices.append)
    with supervision.extending_start("Compiling"):
        wait_for(lambda: len(notices) > 1)
    assert (notices[0], notices[-1]) == (
        "STATUS=Compiling\nEXTEND_TIMEOUT_USEC=60000000",
        "STATUS=",
    )
