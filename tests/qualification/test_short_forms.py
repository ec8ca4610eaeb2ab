import pytest

from tests.qualification.catalogue import EXPERIMENTS, NEED_MEASURED_DATA

LONG = (
    "noise",
    "cosmics",
    "endurance",
    "fringes",
    "promise",
    "changes",
    "linearity",
)
"""Even in their short forms."""


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in EXPERIMENTS]
)
def test_the_short_form_meets_its_targets(name, request):
    if name in NEED_MEASURED_DATA:
        request.getfixturevalue("measured")
    findings = EXPERIMENTS[name](full=False).findings
    assert findings
    assert [finding for finding in findings if not finding.met] == []
