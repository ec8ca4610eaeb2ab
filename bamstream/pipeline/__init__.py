"""Frames in, results and alarms out. No socket, file or clock is used here."""

from bamstream.pipeline.pipeline import Pipeline
from bamstream.pipeline.warm_up import compile_kernels, second_process

__all__ = ["Pipeline", "compile_kernels", "second_process"]
