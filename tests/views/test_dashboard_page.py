"""The dashboard in a real browser, behind a real processor."""

import csv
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
from tests.views.browser import PHONE, dashboard, find_chromium, open_page, wait_for_line

MARKUP = "<img src=x onerror=boom()>$$x$$"
PLOTS = ("angle", "los", "estimators", "chi2", "flux", "template", "pulls")


def reaches(seq):
    return f"x.at(-1) == {EPOCH + 20 * seq}"


def test_an_operator_goes_from_a_fault_to_its_frames_and_outlives_a_restart(page, tmp_path):
    steps = [
        {"kind": "bav_step", "frame": frame, "size_uas": size}
        for frame, size in ((1450, 80), (1540, -120))
    ]
    frames = simulate("spin", frames=1700, pixels=200, events=steps).frames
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
            expect(page.locator("#note-despun")).to_contain_text("the spin was not yet learnt")

            source.send_all(frames[1400:1600], 1400, stream=MARKUP)
            wait_for_line(page, "angle", reaches(1599))
            expect(alarms.locator(".alarm")).to_contain_text(["frame 1540", "frame 1450"])
            hover_and_download(page)
            page.mouse.click(*place_of_mark(page, 0))
            expect(page.locator("#frames")).to_contain_text("Before is frame 1449")
            for plot in ("frames1", "change1", "residual2"):
                wait_for_line(page, plot, "y.length == 200")
            page.get_by_text("← Dashboard").click()

            shelve_and_acknowledge(page, service)
            service.kill()
            expect(verdict).to_contain_text("No contact with the processor")
            service.start()
            source.wait()
            source.send_all(frames[1600:], 1600, stream=MARKUP, replayed=True)
            wait_for_line(page, "angle", f"x[0] == {EPOCH} && {reaches(1699)}")
            expect(verdict).to_contain_text(re.compile(r"No alarm in the replay\s+Replay"))

            zoom_and_return(page)
            for width, height in ((1366, 650), (1440, 900)):
                page.set_viewport_size({"width": width, "height": height})
                size = (
                    "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
                )
                page.wait_for_function(f"{size}.join() == '{width},{height}'")
            shown.send_signal(signal.SIGINT)
            assert (shown.wait(60), shown.stderr.read()) == (0, "")


def place_of_mark(page, index):
    box = page.locator(".plot").first.bounding_box()
    x = page.wait_for_function(
        f"""() => {{
            const named = (name) => Bokeh.documents[0].get_model_by_name(name);
            const scale = Bokeh.index.get_one(named("angle")).frame.x_scale;
            return scale.compute(named("marks").data.x[{index}]);
        }}"""
    ).json_value()
    return box["x"] + x, box["y"] + 60


def hover_and_download(page):
    """The hover quotes a row of the download, which has every frame."""
    box = page.locator(".plot").first.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 60)
    value, day, clock, _ = (
        page.get_by_text("BAV: ").locator("..").inner_text().replace("µas", "").split()[1:]
    )
    with page.expect_download() as download:
        page.get_by_text("CSV").first.click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [int(row["seq"]) for row in rows] == list(range(1600))
    (row,) = (row for row in rows if row["utc"].startswith(f"{day}T{clock}"))
    assert float(value) == pytest.approx(float(row["bav_uas"]), rel=1e-5)  # six figures are shown


def shelve_and_acknowledge(page, service):
    alarms, shelves = page.locator("#alarms"), page.locator("#shelves")
    alarms.get_by_text("Acknowledge both").click()
    expect(page.locator("#by")).to_be_focused()
    page.fill("#by", "night shift")
    page.fill("#note", MARKUP)
    alarms.get_by_text("Shelve", exact=True).click()
    expect(page.locator("#verdict")).to_contain_text("Shelved: jump")
    (listed,) = service.ask("alarms")["alarms"]
    assert not listed["acknowledged"]
    assert listed["shelved_until"] - service.ask("status")["time"] > 3000
    page.fill("#note", MARKUP)
    alarms.get_by_text("Acknowledge both").click()
    expect(alarms).to_contain_text("None is listed")
    expect(page.locator(".event").first).to_contain_text(f"acknowledged by night shift: {MARKUP}")
    expect(shelves).to_contain_text("Shelved by night shift at 20")
    assert page.locator("img").count() == 0
    page.fill("#note", "done")
    shelves.get_by_text("Unshelve").click()
    expect(page.locator("#verdict")).to_contain_text("Instrument well")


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


def swipe(page, x, y, right, down):
    screen = page.context.new_cdp_session(page)
    for step in range(11):
        point = {"x": x + right * step / 10, "y": y + down * step / 10}
        kind = "touchMove" if step else "touchStart"
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    page.wait_for_timeout(300)  # a finger that rests does not fling the page
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


@pytest.mark.slow
@pytest.mark.skipif(not find_chromium(), reason="no chromium on PATH, and CHROMIUM is not set")
def test_a_bench_is_shown_in_nm_and_seconds_on_a_phone(tmp_path):
    dimming = {"kind": "flux_step", "frame": 700, "fraction": -0.5}
    frames = simulate("bench", frames=1000, events=[dimming]).frames
    flags = ("--stale-after", 3600, "--wavelength-nm", 632.8, "--passes", 2)
    with (
        open_page(**PHONE) as page,
        PlainSource() as source,
        Service(tmp_path, source.endpoint, *flags) as service,
        dashboard(service.publish, "--control", service.control) as shown,
    ):
        page.goto(shown.url)
        expect(page.locator("#verdict")).to_contain_text("Waiting for frames")
        expect(page.locator("#note-angle")).to_contain_text("No results")
        for seq, frame in enumerate(frames):
            source.send(frame, seq, EPOCH + seq / 100)
        expect(page.locator("#verdict")).to_contain_text("latest frame 9.99 s")
        expect(page.locator("#title-angle")).to_contain_text(re.compile(r"Path\s+nm"))
        wait_for_line(page, "angle", "y.length > 500 && Math.abs(1000 * x.at(-1) - 9.99) < 1e-3")
        assert "µas" not in page.inner_text("body")
        assert page.evaluate("document.documentElement.scrollWidth") == 390

        page.wait_for_timeout(1000)  # the plots learn of the finger twice a second
        box = page.locator(".plot").first.bounding_box()
        page.touchscreen.tap(120, box["y"] + 80)
        expect(page.get_by_text("path: ")).to_contain_text("nm")
        swipe(page, 200, box["y"] + 120, 0, -100)
        page.wait_for_function("scrollY > 50")
        expect(page.locator("#held")).to_be_hidden()
        page.touchscreen.tap(*place_of_mark(page, 0))
        expect(page.locator("#frames")).to_contain_text("Before is frame 699 (ok), at 6.99 s")
        assert page.evaluate("document.documentElement.scrollWidth") == 390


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
def test_a_span_that_is_chosen_before_the_plots_load_is_kept(page):
    span = "window.Bokeh?.documents[0]?.get_model_by_name('choice').data.span[0]"
    with dashboard(free_endpoint()) as shown:
        held = []
        page.route_web_socket("**/ws*", held.append)  # The plots come over it.
        page.goto(shown.url)
        page.get_by_text("Month", exact=True).click()
        expect(page.locator(".chosen")).to_have_text("Month")
        assert page.evaluate(span) is None
        page.route_web_socket("**/ws*", lambda socket: socket.connect_to_server())
        page.reload()
        page.wait_for_function(f"{span} == 'Month'")


@pytest.mark.slow
def test_the_demo_shows_its_jump_and_takes_the_acknowledgement(page, tmp_path):
    line = ("demo", "--dashboard", "--speed", 4000, "--folder", tmp_path)
    with running("bamstream", *line, stdout=subprocess.PIPE) as demo:
        try:
            page.goto(next(said for said in demo.stdout if "Dashboard at" in said).split()[-1])
            for plot in (*PLOTS, "despun"):
                wait_for_line(page, plot, "y.length >= 200")
            jump = page.locator(".alarm", has_text="bav_jump")
            page.fill("#by", "ana")
            page.fill("#note", "expected")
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
                page.fill("#by", "ana")
                page.fill("#note", "expected")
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
