"""The times that ImageJ and OME keep in a TIFF's description."""

from typing import Any
from xml.etree import ElementTree

import numpy as np

from bamstream.messages import Floats
from bamstream.storage.frames.stored import Request, Stamps
from bamstream.storage.frames.times import unit_seconds


def stamps(
    request: Request,
    tiff: Any,
    kind: str,
    number: int,
    axes: str,
    shape: tuple[int, ...],
    axis: int,
) -> Stamps | None:
    """Seconds along one axis of series `number`, whose `axes` are tifffile's letters."""
    try:
        if kind == "ome" and axes[axis] == "T":
            label, seconds = _from_ome(tiff.ome_metadata, number, shape[axis])
        # ImageJ calls the pages of a plain stack slices, even when it knows their interval.
        elif kind == "imagej" and axes[axis] in ("T" if "T" in axes else "ZI"):
            label, seconds = _from_imagej(tiff.imagej_metadata, shape[axis])
        else:
            return None
    except ValueError as error:
        request.note(f"its frame interval is unused: {error}")
        return None
    is_set = np.ptp(seconds) > 0  # Writers put 0 for an interval that they do not know.
    return Stamps(label, seconds, unit="s", nominal=True) if is_set else None


def _from_imagej(described: dict[str, Any], count: int) -> tuple[str, Floats]:
    """Its `fps` is only the speed of animation, and says nothing of the recording."""
    unit = str(described.get("tunit", "s")).replace("\\u00B5", "µ")
    interval = float(described.get("finterval", 0)) * unit_seconds(unit)
    return "ImageJ's frame interval", np.arange(count, dtype=np.float64) * interval


def _from_ome(xml: str, number: int, count: int) -> tuple[str, Floats]:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    pixels = [image for image in images if image.find("{*}TiffData") is not None][number]
    measured = np.full(count, np.nan)
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        if (frame := int(plane.get("TheT", 0))) < count:
            measured[frame] = np.fmin(measured[frame], _seconds(plane, "DeltaT"))
    if np.ptp(measured) > 0:
        return "OME's DeltaT", measured
    interval = _seconds(pixels, "TimeIncrement")
    return "OME's TimeIncrement", np.arange(count, dtype=np.float64) * interval


def _seconds(element: ElementTree.Element, name: str) -> float:
    return float(element.get(name, 0)) * unit_seconds(element.get(f"{name}Unit", "s"))
