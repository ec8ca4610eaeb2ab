"""The `--speed` of the programs that play frames."""

import math

from bamstream.errors import SettingsError


def parse_speed(text: str) -> float:
    """A factor, or infinity for `max`."""
    try:
        speed = math.inf if text.lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise SettingsError(f"--speed is {text!r}: it should be a number above 0, or max")
    return speed
