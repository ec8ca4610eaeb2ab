"""The rows that a model is fitted to."""

from dataclasses import dataclass

from bamstream.messages import Floats, Integers


@dataclass(frozen=True)
class Samples:
    """Values at increasing times, each with its white noise."""

    time: Floats
    value: Floats
    sigma: Floats

    def __getitem__(self, rows: slice | Integers) -> "Samples":
        return Samples(self.time[rows], self.value[rows], self.sigma[rows])
