"""Micro-arcsecond angles and alarms from laser interferograms.

The names in `__all__` are the public API; everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bamstream.version import __version__

if TYPE_CHECKING:
    from bamstream.analysis.model import SmoothModel
    from bamstream.calibration import Calibration, Template
    from bamstream.errors import BamstreamError
    from bamstream.messages import Alarm, Results
    from bamstream.pipeline import Pipeline
    from bamstream.settings import Settings
    from bamstream.settings.service import Keys
    from bamstream.shifts import Shift, shift_ct, shift_mc, shift_ml
    from bamstream.storage.calibration import load_template, save_template
    from bamstream.storage.frames import read_frames
    from bamstream.transport.publisher import Publisher
    from bamstream.transport.subscriber import Subscriber

__all__ = [
    "Alarm",
    "BamstreamError",
    "Calibration",
    "Keys",
    "Pipeline",
    "Publisher",
    "Results",
    "Settings",
    "Shift",
    "SmoothModel",
    "Subscriber",
    "Template",
    "__version__",
    "load_template",
    "read_frames",
    "save_template",
    "shift_ct",
    "shift_mc",
    "shift_ml",
]

# Each name is imported on first use, so that `--help` does not wait for NumPy and Numba.
_HOMES = {
    "Alarm": "messages",
    "BamstreamError": "errors",
    "Calibration": "calibration",
    "Pipeline": "pipeline",
    "Template": "calibration",
    "load_template": "storage.calibration",
    "save_template": "storage.calibration",
    "Keys": "settings.service",
    "Publisher": "transport.publisher",
    "Results": "messages",
    "Settings": "settings",
    "Shift": "shifts",
    "shift_ct": "shifts",
    "shift_mc": "shifts",
    "shift_ml": "shifts",
    "SmoothModel": "analysis.model",
    "Subscriber": "transport.subscriber",
    "read_frames": "storage.frames",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bamstream' has no attribute {name!r}")
    return getattr(import_module(f"bamstream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
