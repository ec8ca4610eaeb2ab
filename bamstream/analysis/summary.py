"""Everything that a report says about a record, as plain values for JSON."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bamstream.analysis import catalogue, harmonics, quality, stability
from bamstream.analysis.decompose import JUMP, LEAST_ROWS, UNSETTLED, Decomposition, decompose
from bamstream.analysis.misfit import misfits
from bamstream.analysis.model import SmoothModel
from bamstream.analysis.noise import Flags
from bamstream.analysis.series import BAV, Series
from bamstream.messages import ALARM_COLUMNS, Alarm, Message
from bamstream.monitoring.spin.model import PeriodRange
from bamstream.settings.views import ReportSettings
from bamstream.utc import format_utc
from bamstream.version import __version__

SUMMARY_VERSION = 1

_HARMONIC = (
    *("order", "cos_uas", "cos_error_uas", "sin_uas", "sin_error_uas"),
    *("amplitude_uas", "amplitude_error_uas", "phase_deg"),
)
_BREAK = (
    *("stream", "seq", "time", "utc", "size_uas", "size_error_uas"),
    *("not_before", "not_after", "cause"),
)
TABLES = {
    "harmonics": _HARMONIC,
    "daily_harmonics": ("date", "time", *_HARMONIC),
    "jumps": _BREAK,
    "other_breaks": _BREAK,
    "irregular_intervals": (
        *("cause", "start", "end", "start_utc", "end_utc"),
        *("start_seq", "end_seq", "frames"),
    ),
    "allan_deviation": ("tau_s", "deviation_uas", "photon_limit_uas", "pairs"),
    "spectrum": (
        *("frequency_hz", "density_uas_per_root_hz", "photon_limit_uas_per_root_hz"),
        "segments",
    ),
    "lines": ("frequency_hz", "amplitude_uas"),
    "estimators": ("estimator", "frames", "mean_uas", "scatter_uas", "largest_uas"),
    "chi2": ("channel", "mean", "median", "percentile_99", "largest", "frames_over_limit"),
    "alarms": ("utc", *ALARM_COLUMNS),
}
"""The entries of a summary that are tables, with their columns."""

_LEFT_OUT = {
    "no_time": "they have no usable time",
    "repeated": "they repeat the time of another",
    "wild_time": "their times are out of line with their neighbours'",
    "overlapping": "a longer run covers the same times; --stream chooses one stream",
}


@dataclass(frozen=True)
class Analysis:
    """`fitted` flags the record's rows that the model was fitted to."""

    record: Series
    summary: Message
    model: SmoothModel | None
    fitted: Flags


def analyse(record: Series, alarms: Sequence[Alarm] | None, settings: ReportSettings) -> Analysis:
    """`alarms` is None where there is no log. It is only listed: jumps come from the results."""
    # The matrices are small: BLAS threads gain nothing, and on a busy machine cost tenfold.
    with threadpool_limits(1, "blas"):
        return _analyse(record, alarms, settings)


def _analyse(record: Series, alarms: Sequence[Alarm] | None, settings: ReportSettings) -> Analysis:
    summary = _blank(record, settings)
    fitted, model = np.zeros(len(record), dtype=bool), None
    flagged = {status: record.with_status(status) for status in ("warming", "suspect", "no_signal")}
    usable = np.flatnonzero(record.usable)
    if len(usable) >= LEAST_ROWS:
        time, value = record.time[usable], record.values[usable]
        stated, restarts = record.stated_sigma(), record.restarts()
        parts = decompose(time, value, stated, restarts, record.cadence_s, settings.spin_period_h)
        fitted[usable[~parts.outlier]] = True
        model = _catalogue(summary, record, parts)
        photon_variance = None if stated is None else float(np.mean(stated[~parts.outlier] ** 2))
        beyond = _measure(summary, record, parts, model, photon_variance, settings)
        flagged |= _troubled(record, parts, fitted, beyond)
    outliers = len(usable) - int(fitted.sum()) if model else 0
    summary["irregular_intervals"] = catalogue.irregular_intervals(record, flagged)
    summary["completeness"] = quality.completeness(record, int(fitted.sum()), outliers)
    summary["alarms"] = None if alarms is None else [_alarm_entry(alarm) for alarm in alarms]
    summary["notes"] = [*_notes(record, summary, model), *summary["misfits"]]
    stored = _plain(summary) | {"model": model and model.to_dict()}
    return Analysis(record, stored, model, fitted)


def _blank(record: Series, settings: ReportSettings) -> Message:
    """The summary of a record too short for a model."""
    start, end = record.time[[0, -1]]
    return {
        "format": "bamstream-report",
        "format_version": SUMMARY_VERSION,
        "software_version": __version__,
        "notes": [],
        "misfits": [],
        "quantity": record.quantity,
        "unit": record.unit[0],
        "unit_per_uas": record.unit[1],
        "streams": [record.streams[code] or None for code in np.unique(record["stream"])],
        "start": start,
        "end": end,
        "start_utc": format_utc(start),
        "end_utc": format_utc(end),
        "cadence_s": record.cadence_s,
        "spin_period_s": PeriodRange.of(settings.spin_period_h).centre_s,
        "own_period_s": None,
        "phase_wander_deg": None,
        "phase_origin": start,
        "harmonic_convention": "cos_uas * cos(a) + sin_uas * sin(a), where "
        "a = order * (2 * pi * (time - phase_origin) / spin_period_s + wander), "
        "and the wander of the spin's phase has a mean of zero",
        "harmonics": [],
        "jumps": [],
        "other_breaks": [],
        "residuals": None,
        "noise_uas": None,
        "photon_limit_uas": None,
        "estimators": quality.estimator_agreement(record),
        "chi2": quality.chi2_figures(record),
        "completeness": None,
        "irregular_intervals": [],
        "daily_harmonics": [],
        "allan_deviation": [],
        "spectrum": [],
        "lines": [],
    }


def _catalogue(summary: Message, record: Series, parts: Decomposition) -> SmoothModel:
    """Enter the breaks, and return the model with their final onsets."""
    model = parts.fit.model(record.quantity)
    breaks = [catalogue.refined(found, record, parts, model) for found in parts.breaks]
    for found in breaks:
        table = "jumps" if found.cause == JUMP else "other_breaks"
        summary[table].append(catalogue.break_entry(found, record))
    return replace(model, break_times=np.array([found.time for found in breaks]))


def _measure(
    summary: Message,
    record: Series,
    parts: Decomposition,
    model: SmoothModel,
    photon_variance: float | None,
    settings: ReportSettings,
) -> Flags:
    """Enter what comes of the fit, and flag the fitted rows that are beyond the requirement."""
    time, origin = parts.samples.time, summary["phase_origin"]
    value, phase = parts.samples.value + parts.vibration[~parts.outlier], parts.fit.phase
    residual = value - model(time)
    noise = residual - parts.vibration[~parts.outlier]
    drift = value - model.steps(time) - parts.fit.steady_model().spin(time)
    average_s = quality.averaging_time_s(record)
    means = quality.averaged(time, residual, average_s)
    limit_uas = settings.requirement_uas if record.unit[0] == "µas" else None
    requirement_uas = limit_uas if record.quantity == BAV else None
    unfit = list(
        misfits(parts, model, residual, photon_variance, settings.spin_period_h, limit_uas)
    )
    series = stability.frame_slots(time, record.cadence_s), drift, photon_variance, record.cadence_s
    summary.update(
        misfits=unfit,
        spin_period_s=phase.period_s,
        own_period_s=phase.own_period_s,
        phase_wander_deg=phase.own_period_s and np.degrees(np.ptp(phase.wander(time))),
        harmonics=harmonics.overall_harmonics(parts, noise, origin),
        daily_harmonics=list(harmonics.daily_harmonics(parts, noise, origin)),
        residuals=quality.residual_figures(residual, means, average_s, requirement_uas, not unfit),
        noise_uas=np.sqrt(np.mean(np.diff(noise) ** 2) / 2),
        lines=[{"frequency_hz": f, "amplitude_uas": size} for f, size in map(astuple, parts.lines)],
        photon_limit_uas=photon_variance and np.sqrt(photon_variance),
        allan_deviation=stability.allan_deviation(*series),
        spectrum=stability.spectrum(*series),
    )
    return np.abs(means) > (requirement_uas or np.inf)


def _troubled(
    record: Series, parts: Decomposition, fitted: Flags, beyond: Flags
) -> dict[str, Flags]:
    noisy, unsettled, over = np.zeros((3, len(record)), dtype=bool)
    noisy[record.usable] = parts.noisy
    over[fitted] = beyond
    for first, last in np.searchsorted(record.time, np.reshape(parts.unsettled, (-1, 2))):
        unsettled[first : last + 1] = True
    return {"noisy": noisy, UNSETTLED: unsettled, "over_requirement": over}


def _alarm_entry(alarm: Alarm) -> Message:
    return {"utc": format_utc(alarm.time), **alarm.row()}


def _notes(record: Series, summary: Message, model: SmoothModel | None) -> Iterator[str]:
    """What a reader must know about what was done, and what was not."""
    unit = record.unit[0]
    if not record.quantity.endswith("_uas"):
        yield f"The table has only {record.quantity}, so all sizes in the summary are in {unit}."
    elif record.quantity != BAV and unit == "µas":
        yield f"There is no BAV, so this is the analysis of one line of sight, {record.quantity}."
    if record.time_unit != "seconds":
        yield f"The table's times were read as Unix {record.time_unit}."
    if model is None:
        yield f"Fewer than {LEAST_ROWS} frames can be fitted: too few for a model."
    elif not summary["harmonics"] and summary["spin_period_s"] and unit == "µas":
        yield "The record does not cover a whole spin period densely enough for harmonics."
    if model and np.any(record.usable & ~record.with_status("ok")):
        yield "Most frames are warming or suspect, so those were analysed too."
    for cause, count in record.left_out.items():
        if count:
            yield f"{count:,} rows were left out, since {_LEFT_OUT[cause]}."


def _plain(value: Any) -> Any:
    """Python's own types, with None for a number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
