"""The kernels for raw windows against their NumPy twins."""

import numpy as np
import pytest

from bamstream.metrology.readout import windows
from tests import reference


def noisy(mean, seed=0):
    return mean + np.sqrt(mean) * np.random.default_rng(seed).standard_normal(np.shape(mean))


def test_cleaning_replaces_hits_and_missing_samples_by_the_polynomial_through_the_rest():
    window = noisy(np.tile(3e4 * np.exp(-(np.linspace(-1, 1, 80) ** 2)), (3, 1)))
    expected = np.array([window[0], reference.cleaned(window[1], 9, [0, 40, 41, 60])])
    window[1, [0, 40, 41]] += [9e3, 5e3, 2e5]
    window[1, 60] = window[2, 10:30] = np.nan

    scratch = np.empty(80), np.empty(81, np.int64), np.empty(80)
    assert windows.clean(window, np.zeros((3, 80)), 0.0, *windows.smoother(80), 5.0, *scratch) == 4
    assert window[:2] == pytest.approx(expected, rel=1e-4)  # The sweeps stop at 1e-5 a step.
    assert np.isnan(window[2].sum())


def test_rows_are_added_at_their_offsets():
    window, offsets, out = (
        np.random.default_rng(0).random((30, 4)),
        np.array([-2, 0.2, 1, 2.7]),
        np.empty(30),
    )
    windows.add_rows(window, offsets, out)
    assert out == pytest.approx(reference.summed(window, offsets), nan_ok=True)
