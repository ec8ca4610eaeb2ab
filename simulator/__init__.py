"""Simulated interferometers, Gaia's and a laboratory's, written apart from the processor's maths.

The names in `__all__` are the public API; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simulator.simulation import Run, Simulation, simulate

__all__ = ["Run", "Simulation", "simulate"]


def __getattr__(name: str) -> object:
    """Import on first use, so that `bamsim --help` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'simulator' has no attribute {name!r}")
    return getattr(import_module("simulator.simulation"), name)
