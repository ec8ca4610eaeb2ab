"""`bamstream notify`: one courier for each destination, until a signal."""

import logging
import threading
import time
from collections.abc import Sequence

from bamstream.errors import PeerError, ResourceError
from bamstream.programs.notify.courier import Courier
from bamstream.programs.notify.destination import Destination, Notice
from bamstream.runtime.supervision import StopSignal, notify_systemd
from bamstream.settings.notify import NotifySettings
from bamstream.settings.service import Keys

_WAKE_S = 0.2
# A message that is on its way has this long to be taken. If it is not, the next start sends it.
_FINISH_S = 1.0

log = logging.getLogger(__name__)


def run_notifier(
    endpoint: str, destinations: Sequence[Destination], settings: NotifySettings, keys: Keys
) -> None:
    """Run until SIGINT or SIGTERM."""
    couriers = [Courier(endpoint, destination, settings, keys) for destination in destinations]
    stop, stopping = StopSignal(), threading.Event()
    threads = [threading.Thread(target=each.run, args=[stopping], daemon=True) for each in couriers]
    for thread in threads:
        thread.start()
    labels = ", ".join(destination.label for destination in destinations)
    log.info("ready: alarms from %s go to %s", endpoint, labels)
    notify_systemd("READY=1")
    while not stop.requested and all(thread.is_alive() for thread in threads):
        time.sleep(_WAKE_S)
        notify_systemd("WATCHDOG=1")
    stopping.set()
    deadline = time.monotonic() + _FINISH_S
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    if not stop.requested:
        raise ResourceError("the notifier has failed; when it starts again, it goes on from here")


def send_test(destinations: Sequence[Destination], settings: NotifySettings) -> None:
    """Try each destination once, and raise `PeerError` if any failed."""
    notice = Notice(f"{settings.instrument}: test", "Alarms will come this way.", "info")
    failures = []
    for destination in destinations:
        try:
            destination.send(notice)
        except PeerError as error:
            failures.append(str(error))
        else:
            print(f"Sent to {destination.label}")
    if failures:
        raise PeerError("; ".join(failures))
