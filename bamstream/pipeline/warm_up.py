"""Compiling the kernels, or loading them from the cache, before the first real frame."""

import numpy as np

from bamstream.pipeline.pipeline import Pipeline


def compile_kernels() -> None:
    """Run a few raw windows through a pipeline: they pass every kernel, whatever arrives later."""
    fringes = 100 + 50 * np.cos(np.arange(128.0))
    Pipeline().process(np.broadcast_to(fringes, (3, 2, 8, len(fringes))))
