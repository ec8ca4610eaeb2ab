"""Every experiment, by name."""

from tests.qualification import flight, paper
from tests.qualification.records import records

EXPERIMENTS = {run.__name__: run for run in [*paper.EXPERIMENTS, *flight.EXPERIMENTS, records]}
NEED_MEASURED_DATA = ("cosmics", "records")
