"""An alarm's change of state in words that a person can read."""

from bamstream.messages import Alarm, Results
from bamstream.metrology.fit import CAUSES, MODEL_CAUSES
from bamstream.monitoring.latches import ESTIMATORS, Change
from bamstream.settings import Settings
from bamstream.utc import format_utc, is_date

_SEE = "see `bamstream inspect`"
_ERROR = "an error {value:.3g} times the stated one, limit {limit:.3g}"
_MODEL = {
    "few_fringes": (
        "has too few fringes to be told from the beam's shape: widen --pixels, tilt for more "
        "fringes, or sweep them through a period",
        "{value:.3g} fringes, limit {limit:.3g}",
    ),
    "waveform": (
        "has fringes too sharp or too finely spaced for its pixels: spread them over more pixels, "
        "change the period a little, or sweep them through a period",
        _ERROR,
    ),
    "static": (
        "has dust or fixed fringes that cannot be told from the moving ones: give --flat-field, "
        "block the stray light, or sweep the fringes through a period",
        _ERROR,
    ),
    "misfit": (
        "has fringes that do not move as one pattern: choose --pixels where they are regular",
        _ERROR,
    ),
    "other_fringes": (
        "follows fringes that stand still while others move: give --period-px {value:.3g} to "
        "follow those, or --period-px {limit:.3g} to keep these",
        "periods of {value:.3g} and {limit:.3g} px",
    ),
    "speed": (
        "moves too fast for its fringes to be counted: slow the motion or raise the frame rate",
        "{value:.2g} periods a frame, limit {limit:.2g}",
    ),
}
"""For each cause of `model`: what the channel does and what to do about it, and the figures."""

_Words = tuple[str, str, str, str]
"""The cause, the fault, its end, and the figures."""


def describe(
    change: Change, identity: tuple[str, int | None], results: Results, row: int, settings: Settings
) -> Alarm:
    """The alarm of a change that happened at `row` of `results`."""
    (name, channel), time, raised = identity, float(results.time[row]), bool(change.raised)
    if name in ("chi2", "no_signal", "model"):
        cause, fault, cleared, figures = _of_fringes(name, f"channel {channel}", change)
    else:
        unit, per_uas = "µas", 1.0
        if settings.wavelength_nm:
            period_uas = results["period1_px"][row] * settings.uas_per_px
            unit, per_uas = "nm", settings.wavelength_nm / settings.passes / period_uas
        subject = "the path" if unit == "nm" else "the line of sight" if channel else "the BAV"
        cause, fault, cleared, figures = _of_angle(name, subject, change, unit, per_uas)
    moment = format_utc(time) if is_date(time) else f"{time:.10g} s"
    return Alarm(
        name=name,
        state="raised" if raised else "cleared",
        severity=int(change.severity),
        channel=channel,
        stream=results.stream,
        seq=int(results.seq[row]),
        time=time,
        value=float(change.value),
        threshold=float(change.threshold),
        cause=cause,
        message=f"{fault if raised else cleared} ({figures}) at {moment}",
        onset_seq=int(change.onset_seq) if raised and name in ("bav_jump", "bav_drift") else None,
        replayed=results.replayed,
    )


def describe_period(given_s: float, own_s: float) -> str:
    """The note on a record whose spin has another period than the one that was given."""
    return (
        f"The record disagrees with the spin period that was given, {given_s:,.6g} s: its own is "
        f"{own_s:,.6g} s. Give --spin-period-h {own_s / 3600:.5g}."
    )


def _of_fringes(name: str, channel: str, change: Change) -> _Words:
    value, limit = change.value, change.threshold
    if name == "no_signal":
        fault, figures = f"has no fringes; {_SEE}", f"{value:.0f} frames without, limit {limit:.0f}"
        return "no_fringes", f"{channel} {fault}", f"{channel} has fringes again", figures
    if name == "model":
        cause = MODEL_CAUSES[change.cause]
        fault, figures = (text.format(value=value, limit=limit) for text in _MODEL[cause])
        figures = figures if change.raised else f"before: {figures}"
        return cause, f"{channel} {fault}; {_SEE}", f"{channel} has a known error again", figures
    cause, figures = CAUSES[change.cause], f"{float(f'{value:.3g}'):,g} σ, limit {limit:.3g} σ"
    percent = f"{100 * change.fraction:{'' if cause in ('shape', 'hits') else '+'}.3g}%"
    if cause == "hits":
        where = f" in {percent} of its pixels" if change.fraction else ""
        cleared = f"{channel} has its usual number of hits again"
        return cause, f"{channel} has a shower of hits{where}", cleared, figures
    size = f" by {percent}" if abs(change.fraction) > 0 else ""
    fault = f"{channel} stopped matching its template: {cause} changed{size}"
    return cause, fault, f"{channel} matches its template again after a change of {cause}", figures


def _of_angle(name: str, subject: str, change: Change, unit: str, per_uas: float) -> _Words:
    value, limit = change.value * per_uas, change.threshold * per_uas
    form = ".1f" if limit >= 1 else ".3g"
    figures = f"{value:+{form}} {unit}, limit {limit:{form}} {unit}"
    since = f"from frame {change.onset_seq} on"
    match name:
        case "bav_jump":
            cleared = f"{subject} is steady after its step"
            return "step", f"{subject} stepped {since}", cleared, figures
        case "bav_drift":
            cleared = f"{subject} has settled after its drift"
            return "ramp", f"{subject} has been leaving its course {since}", cleared, figures
        case "bav_limit":
            kind = "critical" if change.severity > 1 else "warning"
            fault, cleared = f"is beyond its {kind} limit", "is within its limits again"
            figures = f"{value:+{form}} {unit}, limit ±{limit:g} {unit}"
            return f"{kind}_limit", f"{subject} {fault}", f"{subject} {cleared}", figures
    cause = ESTIMATORS[change.cause]
    fault, cleared = f"{cause.upper()} has parted from ML", f"{cause.upper()} keeps with ML again"
    return cause, fault, cleared, figures
