import numpy as np
import pytest

from bamstream.programs.job import Job
from bamstream.views.inspect.write import write_inspection
from tests.storage.frames.forms import fringes

PHONE = {"width": 390, "height": 800}


def titles(page, source, frames, seq=None):
    """Open the page of these frames on a phone, and list its figures."""
    np.save(source, frames)
    write_inspection(Job([source]), seq, output := source.with_name("page.html"))
    page.set_viewport_size(PHONE)
    page.goto(output.as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    return page.evaluate("Bokeh.documents[0].roots().map((plot) => plot.title.text)")


def test_the_page_shows_a_remedy_and_keeps_a_file_s_name_as_text(page, tmp_path):
    source = tmp_path / "<img src=x onerror=alert(1)>.npy"
    found = titles(page, source, fringes(30, 200).T)
    assert {"Each frame as a line", "Period (px)", "Frame minus fit (σ)"} < set(found)
    assert page.inner_text("h1") == source.name
    assert page.inner_text("#verdict code").endswith("--fringe-axis y")


@pytest.mark.slow
def test_the_page_shows_a_chosen_frame_and_a_lack_of_fringes(page, tmp_path):
    source = tmp_path / "run.npy"
    found = titles(page, source, fringes(30, 2, 8, 100), seq=10)
    assert {"Channel 2 · Frames minus template", "Channel 1 · Frames minus fits (±6σ)"} < set(found)

    found = titles(page, source, np.full((5, 64), np.nan))
    assert found == ["Each frame as a line", "Period (px)", "Frame 4"]
    assert page.inner_text("#verdict h2") == "No fringes were found."
