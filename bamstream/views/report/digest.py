"""A report in a few lines, for the terminal."""

from collections.abc import Iterator

from bamstream.messages import Message

_MOST_JUMPS = 5


def digest(summary: Message) -> Iterator[str]:
    counts, residuals, jumps = summary["completeness"], summary["residuals"], summary["jumps"]
    yield (
        f"{counts['present']:,} of {counts['expected']:,} frames,"
        f" {summary['start_utc']} to {summary['end_utc']}"
    )
    if summary["harmonics"]:
        amplitudes = ", ".join(f"{entry['amplitude_uas']:.2f}" for entry in summary["harmonics"])
        yield f"Harmonics: {amplitudes} µas"
    if residuals:
        yield f"Jumps: {len(jumps):,}"
        for jump in jumps[:_MOST_JUMPS]:
            size = f"{jump['size_uas']:+.2f} ± {jump['size_error_uas']:.2f} µas"
            yield f"  {size} at frame {jump['seq']}, {jump['utc']}"
        if len(jumps) > _MOST_JUMPS:
            yield "  ..."
        yield f"Residuals: {residuals['rms_uas']:.2f} µas RMS a frame" + _verdict(residuals)
    yield from summary["notes"]


def _verdict(residuals: Message) -> str:
    if residuals["requirement_uas"] is None:
        return ""
    return (
        f", {residuals['averaged_rms_uas']:.2f} over {residuals['average_s'] / 60:g} min:"
        f" the {residuals['requirement_uas']:g} µas requirement is"
        f" {'met' if residuals['meets_requirement'] else 'not met'}"
    )
