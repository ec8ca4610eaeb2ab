"""Fringes so small that a test of them is quick even as plain Python."""

import numpy as np

from bamstream import Calibration, Pipeline, Settings, Template
from tests import reference
from tests.metrology import twins

PIXELS = 128
U = np.linspace(-1, 1, PIXELS)


def profile_at(shift):
    return reference.fringes(PIXELS, shift=shift)


TEMPLATE, SLOPE = profile_at(0), twins.slope_of(profile_at)
SIGMA = np.sqrt(TEMPLATE)


def noisy(mean, frames, seed=0):
    return mean + np.sqrt(mean) * np.random.default_rng(seed).standard_normal((frames, PIXELS))


def fixed(**settings):
    """A pipeline of one channel that has the true template and variance."""
    return Pipeline(Settings(**settings), Calibration(template=Template(TEMPLATE, TEMPLATE)))


def state():
    """The tracker's state in such a pipeline, for a test that calls a part itself."""
    (pipeline := fixed()).process(np.empty((0, PIXELS)))
    return pipeline._stages.channels[0].state
