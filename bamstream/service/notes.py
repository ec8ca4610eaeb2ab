"""The pipeline's notes in the processor's log."""

import logging
import re
from collections.abc import Iterable

_FIGURE = re.compile(r"\d[\d,.]*(e[-+]\d+)?")

log = logging.getLogger(__name__)


class NoteLog:
    """Logs each note once. One whose figures have been refined is still the same note."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            if (words := _FIGURE.sub("", note)) not in self._told:
                self._told.add(words)
                log.warning("%s", note)
