"""Remake the screenshots in docs/images: `python -m tests.views.pictures`."""

import tempfile
from pathlib import Path

from playwright.sync_api import expect

from simulator import simulate
from tests.peers import PlainSource
from tests.processor import Service
from tests.programs import run
from tests.views.browser import dashboard, open_page, wait_for_line

IMAGES = Path(__file__).parents[2] / "docs" / "images"


def photograph_dashboard(page, folder):
    day = simulate("demo")
    with (
        PlainSource() as source,
        Service(folder, source.endpoint, "--stale-after", 3600) as service,
    ):
        source.wait()
        for seq, (frame, time) in enumerate(zip(day.frames, day.truth["time"], strict=True)):
            source.send(frame, seq, time, stream="demo")
        with dashboard(service.publish, "--control", service.control, "--allow-commands") as shown:
            page.goto(shown.url)
            wait_for_line(page, "despun", f"x.at(-1) == {time} && y.length > 300")
            wait_for_line(page, "template", "y.length > 0")
            expect(page.locator("#alarms")).to_contain_text("bav_jump")
            page.screenshot(path=IMAGES / "dashboard.png")
            page.locator(".alarm", has_text="bav_jump").get_by_text("Frames").click()
            wait_for_line(page, "residual2", "y.length > 0")
            page.wait_for_function("Bokeh.documents[0].is_idle")
            page.screenshot(path=IMAGES / "alarm.png", full_page=True)
            page.goto("data:,")


def photograph_report(page, folder):
    run("bamsim", "write", "flight.npz", "--scenario", "flight", cwd=folder, check=True)
    run("bamstream", "process", "flight.npz", "--output", "flight.csv", cwd=folder, check=True)
    run("bamstream", "report", "flight.csv", "--output", "report.html", cwd=folder, check=True)
    page.set_viewport_size({"width": 1240, "height": 1330})
    page.goto((folder / "report.html").as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    page.screenshot(path=IMAGES / "report.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, open_page() as page:
        photograph_dashboard(page, Path(folder))
        photograph_report(page, Path(folder))
