"""`bamstream notify` between a real processor and web servers on loopback."""

import contextlib
import json
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from bamstream.errors import BamstreamError
from bamstream.programs.notify.destination import destinations
from bamstream.programs.notify.memory import Memory
from bamstream.programs.notify.run import send_test
from bamstream.settings.notify import NotifySettings
from bamstream.transport.control import request
from simulator import simulate
from tests.peers import PlainSource
from tests.processor import Service
from tests.programs import error_line, free_port, run, running, wait_for

SECRET = "s3cret-t0ken"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        posted = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.status
        (self.server.taken if status == 200 else self.server.refused).append(posted)
        self.send_error(status, f"about {self.path}")

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def hook(status=200):
    """A web server whose `taken` are the messages that it accepted. Its `url` has secrets."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.status, server.taken, server.refused = status, [], []
        server.url = f"json://ana:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextlib.contextmanager
def notifier(folder, connect, *flags):
    line = ("notify", "--connect", connect, "--log-level", "debug", *flags)
    with running("bamstream", *line, cwd=folder, stderr=subprocess.PIPE) as process:
        assert " ready: " in process.stderr.readline()
        yield process


def told(server, count):
    wait_for(lambda: len(server.taken) >= count)
    return [each["title"] for each in server.taken]


def jumps_at(*frames):
    steps = [{"kind": "bav_step", "frame": frame, "size_uas": 200} for frame in frames]
    return simulate("quiet", frames=frames[-1] + 150, pixels=200, events=steps).frames


def test_each_event_is_sent_once_through_an_outage_a_kill_and_a_shelf(tmp_path):
    frames = jumps_at(250, 450, 650, 850)
    with (
        hook() as good,
        hook(503) as bad,
        PlainSource() as source,
        Service(tmp_path, source.endpoint, "--stale-after", 3600) as service,
    ):

        def play(first, last):
            source.send_all(frames[first:last], first)
            wait_for(lambda: service.counters()["frames"] == last)

        flags = (tmp_path, service.publish, "--to", good.url, "--to", bad.url)
        source.wait()
        play(0, 200)
        assert service.command("status", "--check").returncode == 0
        play(200, 400)
        with notifier(*flags) as first:
            assert told(good, 1) == ["bamstream CRITICAL: jump"]
            said = ""
            while not ("sent to URL 1" in said and "status 503" in said):
                said += next(first.stderr)
        play(400, 600)
        assert service.command("status", "--check").returncode == 2
        request(service.control, "shelve", name="bav_jump", duration_s=600)
        play(600, 800)
        request(service.control, "shelve", name="bav_jump", duration_s=0)
        bad.status = 200
        with notifier(*flags) as second:
            told(bad, 2)
            play(800, 1000)
            for server in (good, bad):
                told(server, 3)
            second.send_signal(signal.SIGTERM)
            assert second.wait(60) == 0
            said += second.stderr.read()
    for server in (good, bad):
        onsets = [each["message"].split("frame ")[1].split()[0] for each in server.taken]
        assert onsets == ["250", "450", "850"]
    stored = "".join(f"{p}{p.read_text()}" for p in tmp_path.glob("bamstream-notify/*/*"))
    assert "mark" in stored
    assert SECRET not in said + stored


@pytest.mark.slow
def test_a_processor_that_dies_is_reported_once_and_so_is_its_return(tmp_path):
    with hook() as server, PlainSource() as source, Service(tmp_path, source.endpoint) as service:
        source.wait()
        flags = (tmp_path, service.publish, "--to", server.url, "--lost-after", 4)
        with notifier(*flags) as process:
            service.kill()
            assert told(server, 1) == ["bamstream CRITICAL: processor not heard"]
            assert "sent to" in process.stderr.readline()
        with notifier(*flags):
            service.start()
            assert told(server, 2)[1:] == ["bamstream cleared: processor not heard"]


def test_a_test_message_says_which_url_failed_and_repeats_nothing_of_it(tmp_path, capsys):
    nobody = f"json://ana:{SECRET}@127.0.0.1:{free_port()}/{SECRET}"
    with hook() as good, hook(401) as bad:
        (listed := tmp_path / "urls").write_text(f"# on call\n{bad.url}\n\n{good.url}\r\n{nobody}")
        with pytest.raises(BamstreamError) as caught:
            send_test(destinations([good.url], listed), NotifySettings(instrument="BAM <1>"))
    assert told(good, 1) == ["BAM <1>: test"]
    assert str(caught.value) == (
        "cannot send to URL 2 (json): it answered with HTTP status 401;"
        " cannot send to URL 3 (json): the connection or the login failed"
    )
    assert tuple(capsys.readouterr()) == ("Sent to URL 1 (json)\n", "")


@pytest.mark.parametrize("url", [SECRET, f"nosuch://{SECRET}", f"json://{SECRET}@", "json://["])
def test_a_bad_url_is_refused_without_being_shown(url, capsys):
    with pytest.raises(BamstreamError, match=r"URL 1.* is not a URL") as caught:
        destinations([url], None)
    assert SECRET not in str(caught.value) + "".join(capsys.readouterr())


def test_a_url_without_its_flag_is_refused_without_being_shown():
    with hook() as server:
        line = error_line(run("bamstream", "notify", "--test", "--to", server.url, server.url))
    assert "a --to of its own" in line and SECRET not in line


def test_a_second_notifier_is_refused_and_a_damaged_memory_is_started_anew(tmp_path):
    (tmp_path / "state.json").write_text('{"format_version": 1, "begun": tr')
    memory = Memory(tmp_path, NotifySettings())
    assert not memory.begun
    with pytest.raises(BamstreamError, match="in use"):
        Memory(tmp_path, NotifySettings())
    memory.close()
