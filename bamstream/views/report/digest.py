"""A report in a few lines, for the terminal."""

from collections.abc import Iterator

from bamstream.messages import Message
from bamstream.programs.verdict import duration
from bamstream.views.report.units import Units

_MOST_JUMPS = 5
_VERDICTS = {True: "is met", False: "is not met", None: "cannot be judged"}


def digest(summary: Message) -> Iterator[str]:
    counts, residuals, jumps = summary["completeness"], summary["residuals"], summary["jumps"]
    units = Units.of(summary)
    size, unit, dated = units.size, units.unit, units.origin is None
    span = f"{summary['start_utc']} to {summary['end_utc']}"
    span = span if dated else f"in {duration(summary['end'] - summary['start'])}"
    yield f"{counts['present']:,} of {counts['expected']:,} frames, {span}"
    if summary["harmonics"]:
        amplitudes = ", ".join(size(entry["amplitude_uas"]) for entry in summary["harmonics"])
        yield f"Harmonics of {summary['spin_period_s']:,.6g} s: {amplitudes} {unit}"
    for line in summary["lines"]:
        yield f"Line at {line['frequency_hz']:.4g} Hz: {size(line['amplitude_uas'])} {unit}"
    if residuals:
        yield f"Jumps: {len(jumps):,}"
        for jump in jumps[:_MOST_JUMPS]:
            step = f"{size(jump['size_uas'], '+')} ± {size(jump['size_error_uas'])} {unit}"
            when = jump["utc"] if dated else f"{units.when(jump['time'])} s"
            yield f"  {step} at frame {jump['seq']}, {when}"
        if len(jumps) > _MOST_JUMPS:
            yield "  ..."
        yield (
            f"Residuals: {size(residuals['rms_uas'])} {unit} RMS a frame, "
            f"{size(residuals['averaged_rms_uas'])} over {duration(residuals['average_s'])}"
            + _verdict(residuals)
        )
    yield from summary["notes"]


def _verdict(residuals: Message) -> str:
    if residuals["requirement_uas"] is None:
        return ""
    verdict = _VERDICTS[residuals["meets_requirement"]]
    return f": the {residuals['requirement_uas']:g} µas requirement {verdict}"
