"""Changes of alarms as a message that reads well on a phone."""

from bamstream.messages import CRITICAL
from bamstream.programs.notify.destination import Notice
from bamstream.programs.notify.outbox import Batch, Change
from bamstream.programs.verdict import meaning
from bamstream.runtime.diagnostics import printable

_MOST_LINES, _MOST_NAMES, _LONGEST_LINE = 20, 3, 400


def compose(batch: Batch, instrument: str) -> Notice:
    """The title says how bad it is and what it is about. The body has a line for each change."""
    raises = sorted((each for each in batch.changes if each.raised), key=lambda c: -c.severity)
    shown = sorted(batch.changes, key=lambda c: -c.severity * c.raised)[:_MOST_LINES]
    lines = [_line(change) for change in batch.changes if change in shown]
    if more := len(batch.changes) - len(shown):
        lines.append(f"And {more} more changes, which the processor's archive has.")
    if batch.lost:
        lines.append(f"{batch.lost} changes of alarms were lost before they could be sent.")
    names = list(dict.fromkeys(_meaning(change) for change in raises or batch.changes))
    about = ", ".join(names[:_MOST_NAMES]) + (", and more" if names[_MOST_NAMES:] else "")
    marked = " [replay]" if any(change.replayed for change in batch.changes) else ""

    def titled(word: str) -> str:
        return printable(f"{instrument}{marked} {word}: {about or 'alarms lost'}")[:_LONGEST_LINE]

    body = "\n".join(lines)
    if raises and raises[0].severity == CRITICAL:
        return Notice(titled("CRITICAL"), body, "failure")
    if raises or batch.lost:
        return Notice(titled("warning"), body, "warning")
    return Notice(titled("cleared"), body, "success")


def _meaning(change: Change) -> str:
    return meaning({"name": change.name, "channel": change.channel})


def _line(change: Change) -> str:
    state = "cleared" if not change.raised else "critical" if change.severity > 1 else "warning"
    text = f"{change.name} ({state}): {change.message[:_LONGEST_LINE]}."
    return printable(text + change.sequel[:_LONGEST_LINE])
