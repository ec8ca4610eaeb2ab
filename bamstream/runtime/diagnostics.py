"""A program's own log, on standard error, as text or JSON."""

import json
import logging

from bamstream.settings.service import Logging
from bamstream.utc import format_utc


def printable(text: str) -> str:
    """Text with its line breaks and terminal codes spelt out, so that it can forge nothing."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time, level, text = (
            format_utc(record.created),
            record.levelname.lower(),
            record.getMessage(),
        )
        if self._as_json:
            return json.dumps(
                {"time": time, "level": level, "logger": record.name, "message": text}
            )
        return f"{time} {level} {printable(text)}"


def start_logging(settings: Logging) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.log_format == "json"))
    logging.raiseExceptions = False  # a log on a full disk must not stop the work
    logger = logging.getLogger("bamstream")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(settings.log_level.upper())
