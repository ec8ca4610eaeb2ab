"""docs/saved-state.md accounts for everything that is saved, and for nothing else."""

import re
from fnmatch import filter as matching
from pathlib import Path

from tests.released.cases import CASES

ROOT = Path(__file__).parents[2]


def test_the_page_lists_what_is_saved_and_where_it_is_declared():
    CASES["raw"].process(pipeline := CASES["raw"].pipeline(), stop=3)
    names = pipeline.save().keys() - {"header"}
    page = (ROOT / "docs" / "saved-state.md").read_text().partition("## The quantities")[2]
    listed = set()
    for patterns, place in re.findall(r"^\| (`.*?) \|.*\| `(.*)` \|$", page, re.MULTILINE):
        assert (ROOT / "bamstream" / place).exists()
        for pattern in re.findall("`(.*?)`", patterns):
            assert matching(names, pattern), f"nothing is saved as {pattern}"
            listed.update(matching(names, pattern))
    assert listed == {name.replace("channel2", "channel1") for name in names}
