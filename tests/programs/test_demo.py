import json
import os
import re
import signal
import subprocess
import urllib.request
from pathlib import Path

import pytest

from tests.programs import error_line, run, running, wait_for

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
PATIENCE_S = 300  # the kernels may have to be compiled


def children_of(process):
    listing = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    if not Path("/proc/self").exists():
        pytest.skip("children are found through /proc")
    return [int(pid) for pid in listing.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def read_until(process, text):
    for line in process.stdout:
        if text in line:
            return line
    pytest.fail(f"the demo ended without {text!r}: {process.stderr.read()}")


@pytest.mark.slow
def test_the_demo_tells_the_whole_day_and_leaves_the_users_folder_alone(tmp_path):
    (tmp_path / "simulator.py").write_text("raise SystemExit('the wrong simulator')")
    (tmp_path / "bamstream-demo").write_text("precious")
    path = os.pathsep.join([".", os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"BAMSTREAM_UAS_PER_PX": "1", "PYTHONPATH": path}
    demo = run("bamstream", "demo", cwd=tmp_path, env=env, timeout=PATIENCE_S)
    assert (demo.returncode, demo.stderr) == (0, "")

    assert len(re.findall(r"^\d\d:00 .* ok .* ± ", demo.stdout, re.MULTILINE)) == 23
    assert re.findall(r"(\w+) raised:", demo.stdout) == ["chi2", "bav_jump"]
    ml, ct, mc = map(float, re.findall(r"([\d.]+) times the limit", demo.stdout))
    assert 0.95 < ml < 1.05  # 4,270 frames fix an RMS to 1.1%
    assert ml < min(ct, mc) <= max(ct, mc) < 1.3

    folder = tmp_path / "bamstream-demo-2"
    assert demo.stdout.strip().endswith(str(folder / "report.html"))
    assert (folder / "report.html").read_text("utf-8").lower().startswith("<!doctype html")
    assert [jump["seq"] for jump in json.loads((folder / "report.json").read_text())["jumps"]] == [
        2800
    ]
    assert (tmp_path / "bamstream-demo").read_text() == "precious"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_the_demo(tmp_path, stop):
    with running("bamstream", "demo", "--speed", 100, cwd=tmp_path, **PIPES) as demo:
        read_until(demo, "warming")
        children = children_of(demo)
        demo.send_signal(stop)
        assert demo.communicate(timeout=60)[1].strip() == ""
    assert len(children) == 3
    if stop == signal.SIGKILL:
        wait_for(lambda: not any(map(is_running, children)))
    else:
        assert (demo.returncode, list(filter(is_running, children))) == (130, [])


def test_a_child_that_dies_ends_the_demo_with_one_line(tmp_path):
    with running("bamstream", "demo", cwd=tmp_path, **PIPES) as demo:
        processor, logger = wait_for(lambda: len(found := children_of(demo)) == 2 and found)
        os.kill(logger, signal.SIGKILL)
        error = demo.communicate(timeout=60)[1]
    assert error == "bamstream: error: the logger stopped: exit status -9\n"
    assert not is_running(processor)


@pytest.mark.slow
def test_a_killed_processor_is_started_again_and_nothing_is_lost(tmp_path):
    with running("bamstream", "demo", "--speed", 10_000, cwd=tmp_path, **PIPES) as demo:
        read_until(demo, "04:00")
        os.kill(children_of(demo)[0], signal.SIGKILL)
        read_until(demo, "4,320 of 4,320 frames")
        assert demo.wait(60) == 0
    assert (tmp_path / "bamstream-demo/output/processor.txt").read_text().count(" ready: ") == 2


def test_a_bad_flag_is_refused_before_anything_is_made(tmp_path):
    assert "--speed is 'fast'" in error_line(run("bamstream", "demo", "--speed=fast", cwd=tmp_path))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_with_a_dashboard_the_demo_goes_on_after_the_report(tmp_path):
    arguments = ("demo", "--dashboard", "--speed", 20_000, "--folder", tmp_path)
    with running("bamstream", *arguments, **PIPES) as demo:
        address = read_until(demo, "Dashboard at").split()[-1]
        read_until(demo, "Ctrl-C")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert b"bokeh" in page.read()
        children = children_of(demo)
        demo.send_signal(signal.SIGINT)
        assert demo.communicate(timeout=60)[1].strip() == ""
    assert (tmp_path / "bamstream-demo" / "report.html").exists()
    assert len(children) == 3
    assert not any(map(is_running, children))
