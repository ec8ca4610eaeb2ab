"""Headless Chromium, and a dashboard to point it at."""

import contextlib
import os
import shutil
import subprocess

from playwright.sync_api import expect, sync_playwright

from tests.peers import TIMEOUT_S
from tests.programs import running

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_OFF_THE_NETWORK = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
LAPTOP = {"width": 1366, "height": 768}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}

expect.set_options(timeout=TIMEOUT_S * 1000)


def find_chromium():
    return os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), None)


@contextlib.contextmanager
def open_page(viewport=LAPTOP, **device):
    """A page far from UTC, which must end with no script error and no foreign request."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_OFF_THE_NETWORK)
        page = browser.new_page(viewport=viewport, timezone_id="Asia/Kolkata", **device)
        page.set_default_timeout(TIMEOUT_S * 1000)
        errors, urls = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        assert errors == []
        local = ("http://127.0.0.1:", "file:", "data:", "blob:")
        assert [url for url in urls if not url.startswith(local)] == []


@contextlib.contextmanager
def dashboard(connect, *flags, port=0):
    """A running dashboard's process, with its `url`."""
    line = ("dashboard", "--connect", connect, "--port", port, *flags)
    with running("bamstream", *line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        first_line = process.stdout.readline()
        assert first_line, process.stderr.read()
        process.url = first_line.split()[-1]
        yield process


def wait_for_line(page, plot, condition):
    """Wait until a JavaScript `condition` holds of `x` and `y`, the known points of a last line."""
    page.wait_for_function(
        f"""() => {{
            const plot = window.Bokeh?.documents[0]?.get_model_by_name("{plot}");
            const data = plot?.renderers.findLast((r) => r.glyph.type == "Line").data_source.data;
            const y = [...(data?.y ?? [])].filter(Number.isFinite);
            const x = [...(data?.x ?? [])].map((ms) => ms / 1000);
            return {condition};
        }}""",
        polling=100,
    )
