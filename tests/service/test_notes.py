"""The pipeline's notes in the processor's log."""

from bamstream.monitoring.wording import describe_period
from bamstream.service.notes import NoteLog
from simulator import simulate
from tests.processor import Service


def test_a_note_is_logged_once_though_its_figures_change(caplog):
    notes, first = NoteLog(), describe_period(28_800, 21_601.3)
    notes.tell([first])
    notes.tell([describe_period(28_800, 21_600), "Another."])
    assert caplog.messages == [first, "Another."]


def test_serve_logs_a_wrong_spin_period(tmp_path, source):
    frames = simulate("spin", frames=700, pixels=128, spin_period_s=3600).frames
    with (
        Service(tmp_path, source.endpoint, "--spin-period-h", 1.3) as service,
        service.subscriber() as plain,
    ):
        source.wait()
        source.send_all(frames)
        plain.until("bav", seq=len(frames) - 1)
        service.stop()
    assert service.log_path.read_text().count("disagrees with the spin period") == 1
