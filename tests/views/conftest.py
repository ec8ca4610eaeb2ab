import pytest

from tests.views.browser import find_chromium, open_page


@pytest.fixture
def page():
    if not find_chromium():
        pytest.skip("no chromium on PATH, and CHROMIUM is not set")
    with open_page() as page:
        yield page
