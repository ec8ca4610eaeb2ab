"""The angles in an alarm's text, restated for a laboratory."""

import math
import re

_ANGLE = re.compile(r"([-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?) µas")


def restate_angles(text: str, unit: str, per_uas: float) -> str:
    """`per_uas` is one µas in `unit`. If it is not known, the text stays as it is."""

    def restated(angle: re.Match[str]) -> str:
        value = float(angle[1].replace(",", "")) * per_uas
        return f"{value:{'+' if angle[1][0] == '+' else ''}.4g} {unit}"

    if unit == "µas" or not math.isfinite(per_uas):
        return text
    subject = "the path" if unit == "nm" else "the phase"
    return _ANGLE.sub(restated, text).replace("the line of sight", subject)
