"""A detector's event as an alarm that a person can read."""

from bamstream.messages import Alarm, Results
from bamstream.metrology.fit import CAUSES
from bamstream.monitoring.latches import ESTIMATORS, IDENTITIES, Event
from bamstream.utc import format_utc


def describe(event: Event, results: Results, index: int) -> Alarm:
    """The alarm of an event that happened at row `index` of `results`."""
    name, channel = IDENTITIES[int(event.alarm)]
    seq, time = int(results.seq[index]), float(results.time[index])
    value, threshold = float(event.value), float(event.threshold)
    raised, onset_seq = bool(event.raised), None
    match name:
        case "chi2":
            cause = CAUSES[int(event.cause)]
            change = f"{100 * event.detail:{'' if cause == 'shape' else '+'}.3g}%"
            fault = f"channel {channel} stopped matching its template: {cause} changed by {change}"
            cleared = f"channel {channel} matches its template again after a change of {cause}"
            figures = f"{float(f'{value:.3g}'):,g} σ, limit {threshold:.3g} σ"
        case "no_signal":
            cause = "no_fringes"
            fault = f"channel {channel} has no fringes"
            cleared = f"channel {channel} has fringes again"
            figures = f"{value:.0f} frames without, limit {threshold:.0f}"
        case "bav_jump":
            cause, onset_seq = "step", seq - int(event.detail) if raised else None
            fault = f"the BAV stepped from frame {onset_seq} on"
            cleared = "the BAV is steady after its step"
            figures = f"{value:+.1f} µas, limit {threshold:.1f} µas"
        case "bav_limit":
            cause = "critical_limit" if event.severity > 1 else "warning_limit"
            fault = f"the BAV is beyond its {cause.replace('_', ' ')}"
            cleared = "the BAV is within its limits again"
            figures = f"{value:+.1f} µas, limit ±{threshold:g} µas"
        case _:
            cause = ESTIMATORS[int(event.cause)]
            fault = f"{cause.upper()} has parted from ML"
            cleared = f"{cause.upper()} keeps with ML again"
            figures = f"{value:+.1f} µas, limit {threshold:.1f} µas"
    return Alarm(
        name=name,
        state="raised" if raised else "cleared",
        severity=int(event.severity),
        channel=channel,
        stream=results.stream,
        seq=seq,
        time=time,
        value=value,
        threshold=threshold,
        cause=cause,
        message=f"{fault if raised else cleared} ({figures}) at {format_utc(time)}",
        onset_seq=onset_seq,
        replayed=results.replayed,
    )
