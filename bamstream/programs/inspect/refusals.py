"""The readings that would settle a refusal, from the flags that it names."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from bamstream.errors import InputError, SettingsError
from bamstream.programs.inspect.trial import Trial, attempt
from bamstream.programs.job import Job
from bamstream.settings import Layout
from bamstream.settings.declare import choices_of

_MOST_TRIES = 24
_DECLARED = {declared.name: declared for declared in fields(Layout)}
_FLAG = re.compile(r" --([a-z-]+)((?:(?! --).)*)")
_VALUES = re.compile(r" ([^\s;]+(?:, [^\s;]+)*(?: or [^\s;]+)?)")
_LISTED_NAME = re.compile(r"""(?:'([^']*)'|"([^"]*)") \[""")
_ADVICE = re.compile(r"[:;,] (give|see|choose with|name its axes with|cut it with) --.*")


def cause(refusal: InputError) -> str:
    """A refusal without its advice, which is about to be tried."""
    return _ADVICE.sub("", str(refusal))


def readings(job: Job, refusal: InputError, seq: int | None) -> list[Trial]:
    """Those that are not refused, the best first. One flag may lead to the need for another."""
    waiting, tried, found = deque(_variants(job, refusal)), [job], []
    while waiting and len(tried) <= _MOST_TRIES:
        if (variant := waiting.popleft()) not in tried:
            tried.append(variant)
            try:
                found.append(attempt(variant, seq))
            except InputError as further:
                waiting += _variants(variant, further)
            except SettingsError:
                continue
    return sorted(found, key=_rank)


def _rank(trial: Trial) -> tuple[bool, bool, float]:
    """Fringes that move also repeat in time, so lines are read down the columns only at need."""
    along_frames = trial.job.layout.fringe_axis == "y" and not trial.raw
    return not trial.has_fringes, along_frames, -round(trial.score, 1)


def _variants(job: Job, refusal: InputError) -> Iterator[Job]:
    for flag, rest in _FLAG.findall(str(refusal)):
        if (name := flag.replace("-", "_")) in _DECLARED:
            mistaken = [_DECLARED[name].default] * (name in job.given())
            for value in [*_values(name, rest), *mistaken]:
                try:
                    yield job.but(**{name: value})
                except SettingsError:  # It was a word of the sentence, and no value.
                    continue


def _values(name: str, rest: str) -> list[Any]:
    if names := [one or other for one, other in _LISTED_NAME.findall(rest)]:
        both = [",".join(names)] * (name == "dataset" and len(names) == 2)
        return [*both, *names]
    found = _VALUES.match(rest)
    words = [word.rstrip(",") or word for word in re.split(", | or ", found[1])] if found else []
    if choices := choices_of(_DECLARED[name].type):
        return [word for word in words if word in choices] or choices
    return words
