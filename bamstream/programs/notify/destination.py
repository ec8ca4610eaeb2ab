"""A place that messages go to. Its URL holds secrets, so it is never logged or stored."""

import hashlib
import logging
import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from bamstream.errors import PeerError, SettingsError
from bamstream.storage.extras import require

# Apprise takes some services' own web addresses, and then the scheme says nothing secret either.
_SCHEME = re.compile(r"[a-z][a-z0-9]{0,15}(?=://)", re.IGNORECASE)
_HASH_ROUNDS = 20_000


class Notice(NamedTuple):
    """One message. `kind` is one of Apprise's types, which services show as a colour or icon."""

    title: str
    body: str
    kind: Literal["info", "success", "warning", "failure"]


class Destination:
    """`label` names it in logs, by its place among the URLs and its scheme."""

    def __init__(self, url: str, place: int) -> None:
        apprise = require("apprise", "sending notifications", "notify")
        scheme = _SCHEME.match(url)
        self.label = f"URL {place}" + (f" ({scheme[0]})" if scheme else "")
        # With a time limit of its own, Apprise sends from a pool that holds up the program's exit.
        asset = apprise.AppriseAsset(service_timeout=0)
        self._url, self._apprise = url, apprise.Apprise(asset=asset)
        # In a list, the URL is not split at its commas.
        if not self._apprise.add([url]):
            raise SettingsError(
                f"{self.label} is not a URL that Apprise can use; it is not shown here,"
                " since it may hold a secret"
            )

    def fingerprint(self, endpoint: str) -> str:
        """A name for this URL and processor, slow to work back to a password from."""
        url, salt = (text.encode(errors="replace") for text in (self._url, endpoint))
        return hashlib.pbkdf2_hmac("sha256", url, salt, _HASH_ROUNDS).hex()[:16]

    def send(self, notice: Notice) -> None:
        """Try once. Raises `PeerError` with a cause that repeats nothing of the URL."""
        _CAUSES.latest.cause = "it was not accepted"
        sent = self._apprise.notify(
            body=notice.body, title=notice.title, notify_type=notice.kind, body_format="text"
        )
        if not sent:
            raise PeerError(f"cannot send to {self.label}: {_CAUSES.latest.cause}")


def destinations(urls: Sequence[str], file: Path | None) -> list[Destination]:
    """Each URL once, from the flags and then from the file, in which `#` starts a comment line."""
    lines = file.read_text("utf-8-sig", "replace").splitlines() if file else []
    given = dict.fromkeys(url.strip() for url in (*urls, *lines))
    wanted = [url for url in given if url and not url.startswith("#")]
    if not wanted:
        raise SettingsError("there is nowhere to send: give --to URL or --to-file FILE")
    logger = logging.getLogger("apprise")
    logger.addHandler(_CAUSES)
    logger.propagate = False
    return [Destination(url, place) for place, url in enumerate(wanted, 1)]


class _Causes(logging.Handler):
    """Takes Apprise's log, which may quote a URL, and keeps only the kind of each failure."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.latest = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if status := re.search(r"error=(\d{3})\b", text):
            self.latest.cause = f"it answered with HTTP status {status[1]}"
        elif "connection error" in text.lower():
            self.latest.cause = "the connection or the login failed"


_CAUSES = _Causes()
