"""Every experiment, by name."""

from tests.qualification import flight, fringes, paper, spin, windows
from tests.qualification.records import records

EXPERIMENTS = {
    run.__name__: run
    for run in [
        *paper.EXPERIMENTS,
        *flight.EXPERIMENTS,
        *fringes.EXPERIMENTS,
        *spin.EXPERIMENTS,
        *windows.EXPERIMENTS,
        records,
    ]
}
NEED_MEASURED_DATA = ("cosmics", "window_cosmics", "films", "records")
