"""The dashboard in a real browser, behind a real processor."""

import re
import signal
import subprocess

import pytest
from playwright.sync_api import expect

from bamstream import Pipeline
from bamstream.storage.recordings import RecordingWriter
from bamstream.transport.security import write_key_pair
from simulator import simulate
from tests.peers import EPOCH, PlainSource
from tests.processor import Service
from tests.programs import free_endpoint, free_port, running, wait_for
from tests.views.browser import dashboard, wait_for_line

MARKUP = "<img src=x onerror=boom()>$$x$$"
PLOTS = ("angle", "despun", "los", "estimators", "chi2", "flux", "template", "pulls")


def reaches(seq):
    return f"x.at(-1) == {EPOCH + 20 * seq}"


def test_an_operator_sees_a_fault_acknowledges_it_and_outlives_a_restart(page, tmp_path):
    step = {"kind": "bav_step", "frame": 1450, "size_uas": 80}
    frames = simulate("spin", frames=1700, pixels=200, events=[step]).frames
    verdict, alarms = page.locator("#verdict"), page.locator("#alarms")
    with (
        PlainSource() as source,
        Service(tmp_path, source.endpoint, "--stale-after", 3600) as service,
    ):
        source.wait()
        source.send_all(frames[:1400], stream=MARKUP)
        wait_for(lambda: service.counters()["frames"] == 1400)
        with dashboard(service.publish, "--control", service.control, "--allow-commands") as shown:
            page.goto(shown.url)
            for plot in PLOTS:
                wait_for_line(page, plot, "y.length >= 200")
            wait_for_line(page, "angle", f"x[0] == {EPOCH} && {reaches(1399)}")
            expect(verdict).to_contain_text("Instrument well")
            expect(verdict).to_contain_text("latest frame 2027-01-15 15:46:20")
            expect(page.locator("#link")).to_contain_text(MARKUP)

            source.send_all(frames[1400:1600], 1400, stream=MARKUP)
            expect(verdict).to_contain_text("BAV jump")
            # Of the 2,000 µas that the BAV swings by, the jump and 37 µas of drift are left.
            wait_for_line(
                page, "despun", f"{reaches(1599)} && Math.abs(y.at(-1) - y[0] - 117) < 20"
            )
            page.fill("#by", "night shift")
            page.fill("#note", MARKUP)
            alarms.get_by_text("Shelve", exact=True).click()
            expect(verdict).to_contain_text("1 shelved")
            (listed,) = service.ask("alarms")["alarms"]
            assert listed["shelved_until"] - service.ask("status")["time"] > 3000
            page.fill("#note", MARKUP)
            alarms.get_by_text("Acknowledge", exact=True).click()
            expect(alarms).to_contain_text("None is listed")
            assert service.ask("alarms")["alarms"] == []
            expect(page.locator("#events q").first).to_have_text(MARKUP)
            assert "by night shift" in page.locator(".event").first.get_attribute("title")
            assert page.locator("img").count() == 0

            service.kill()
            expect(verdict).to_contain_text("No contact with the processor")
            service.start()
            source.wait()
            source.send_all(frames[1600:], 1600, stream=MARKUP, replayed=True)
            wait_for_line(page, "angle", f"x[0] == {EPOCH} && {reaches(1699)}")
            expect(verdict).to_contain_text(re.compile(r"Instrument well\s+Replay"))

            zoom_and_return(page)
            for width, height in ((1366, 650), (1440, 900)):
                page.set_viewport_size({"width": width, "height": height})
                size = (
                    "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
                )
                page.wait_for_function(f"{size}.join() == '{width},{height}'")
            shown.send_signal(signal.SIGINT)
            assert (shown.wait(60), shown.stderr.read()) == (0, "")


def zoom_and_return(page):
    """A drag in one plot brings every frame of that stretch into all."""
    box = page.locator(".plot").first.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 250, box["y"] + 70, steps=4)
    page.mouse.up()
    expect(page.locator("#held")).to_be_visible()
    wait_for_line(page, "flux", "x.length < 400 && x.at(-1) - x[0] == 20 * (x.length - 1)")
    page.get_by_text("1 h", exact=True).click()
    wait_for_line(page, "flux", f"x.length < 190 && {reaches(1699)}")


@pytest.mark.slow
def test_the_page_says_when_the_dashboard_is_gone_and_comes_back_with_it(page):
    port, nobody = free_port(), free_endpoint()
    with dashboard(nobody, port=port) as shown:
        page.goto(shown.url)
        expect(page.locator("#verdict")).to_contain_text("Waiting for the processor")
        assert page.locator("input").count() == 0
    expect(page.locator("#lost")).to_be_visible()
    with dashboard(nobody, port=port):
        expect(page.locator("#verdict .waiting")).to_be_visible()


@pytest.mark.slow
def test_the_demo_shows_its_jump_and_takes_the_acknowledgement(page, tmp_path):
    line = ("demo", "--dashboard", "--speed", 4000, "--folder", tmp_path)
    with running("bamstream", *line, stdout=subprocess.PIPE) as demo:
        try:
            page.goto(next(said for said in demo.stdout if "Dashboard at" in said).split()[-1])
            for plot in PLOTS:
                wait_for_line(page, plot, "y.length >= 200")
            jump = page.locator(".alarm", has_text="bav_jump")
            jump.get_by_text("Acknowledge", exact=True).click()
            expect(page.locator(".event", has_text="acknowledged")).to_contain_text("bav_jump")
        finally:
            demo.terminate()
            demo.wait(60)


@pytest.mark.slow
def test_keys_open_both_links_and_a_failed_command_is_shown(page, tmp_path):
    (allowed := tmp_path / "allowed").mkdir()
    server_key, server_secret = write_key_pair(tmp_path / "server")
    _, secret = write_key_pair(allowed / "viewer")
    keys = ("--key", secret, "--server-key", server_key, "--allow-commands")
    step = {"kind": "bav_step", "frame": 250, "size_uas": 80}
    with (
        PlainSource() as source,
        Service(tmp_path, source.endpoint, "--key", server_secret, "--allow", allowed) as service,
    ):
        source.wait()
        source.send_all(simulate("spin", frames=300, events=[step]).frames)
        for control, shown_in, text in (
            (free_endpoint(), "#reply", "no answer from"),
            (service.control, "#events", "acknowledged"),
        ):
            with dashboard(service.publish, "--control", control, *keys) as shown:
                page.goto(shown.url)
                expect(page.locator("#verdict")).to_contain_text("Stale data")
                page.locator("[data-action=ack][data-name=bav_jump]").click()
                expect(page.locator(shown_in)).to_contain_text(text)


@pytest.mark.slow
def test_replayed_results_are_shown_without_a_processor(page, tmp_path):
    results, endpoint = Pipeline().process(simulate("spin", frames=300).frames), free_endpoint()
    with RecordingWriter(tmp_path / "results.mcap") as recording:
        for row in results.rows():
            recording.write("bav", row)
    line = ("replay", tmp_path / "results.mcap", "--results", "--loop", "--speed", 1000)
    with running("bamstream", *line, "--publish", endpoint), dashboard(endpoint) as shown:
        page.goto(shown.url)
        wait_for_line(page, "angle", "y.length >= 200")
        expect(page.locator("#verdict")).to_contain_text("Replay, not live")
