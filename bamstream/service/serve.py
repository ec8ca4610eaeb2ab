"""`bamstream serve`: take the ports and the data directory, recover, run, and finish the files."""

import gc
import logging
from contextlib import ExitStack, closing

from bamstream.pipeline import compile_kernels
from bamstream.runtime.supervision import StopSignal, extending_start, notify_systemd
from bamstream.service.history import ArchiveHistory
from bamstream.service.keeper import Keeper
from bamstream.service.processor import Processor
from bamstream.service.recovery import recover
from bamstream.settings import CalibrationFiles, Settings
from bamstream.settings.service import Archiving, Keys, Serving
from bamstream.storage.calibration import load_calibration
from bamstream.storage.checkpoint import Checkpoints
from bamstream.storage.locks import FolderLock
from bamstream.transport.backlog import Backlog
from bamstream.transport.control import ControlSocket
from bamstream.transport.outlet import Outlet
from bamstream.transport.security import check_keys
from bamstream.transport.sockets import check_endpoint

SUBSCRIBER_QUEUE = 30_000
"""Messages that a subscriber may fall behind: about 25 MB."""
RECENT_BYTES = 4 * 2**20
"""Results and alarms are each kept in memory up to this size: some 7,000 results."""
_YOUNG_OBJECTS = 20_000  # more than a batch of frames makes, and frees without the collector

log = logging.getLogger(__name__)


def serve(
    serving: Serving,
    control_endpoint: str,
    archiving: Archiving,
    keys: Keys,
    settings: Settings,
    files: CalibrationFiles,
) -> None:
    """Run until SIGINT or SIGTERM."""
    check_keys(keys, binds=True, connects=True)
    check_endpoint(serving.source)
    calibration = load_calibration(files)
    with ExitStack() as stack:
        # Bound first: a busy port is told at once, and subscribers reconnect while we get ready.
        control = ControlSocket(control_endpoint, keys, serving.insecure_control)
        stack.callback(control.close)
        outlet = _bind_results(serving, keys)
        stack.callback(outlet.close, linger_s=0.3)
        lock = stack.enter_context(FolderLock(serving.data_dir))
        if serving.metrics:
            from bamstream.service.metrics import MetricsServer

            metrics = stack.enter_context(MetricsServer(str(serving.metrics)))

        with extending_start("Compiling for this machine"):
            compile_kernels()
        checkpoints = Checkpoints(serving.data_dir)
        with extending_start("Going through the archive"):
            engine, redone = recover(serving.data_dir, checkpoints.load(), settings, calibration)
        for series, head in engine.heads.items():
            outlet.backlogs[series].resume_after(head)

        stop = StopSignal()
        keeper = Keeper(engine, lock, checkpoints, serving, archiving, outlet.heads)
        stack.callback(keeper.close)
        processor = Processor(engine, keeper, outlet, control, serving, keys)
        stack.enter_context(closing(processor))
        if serving.metrics:
            stack.enter_context(metrics.reporting(processor))
        if engine.latest:
            log.info("resumed after seq %d, with %d frames redone", engine.latest["seq"], redone)
        outlet.attend()
        keeper.save()
        gc.freeze()  # or each full collection would walk all of Numba, for tens of milliseconds
        gc.set_threshold(_YOUNG_OBJECTS)
        log.info(
            "ready: frames from %s, results on %s, control on %s, data in %s",
            *(serving.source, outlet.endpoint, control.endpoint, serving.data_dir),
        )
        notify_systemd("READY=1")
        processor.run(stop)
        notify_systemd("STOPPING=1")
    log.info("stopped")


def _bind_results(serving: Serving, keys: Keys) -> Outlet:
    history = ArchiveHistory(serving.data_dir)
    backlogs = {series: Backlog(RECENT_BYTES, history) for series in ("bav", "alarm")}
    backlogs["frame"] = Backlog(0)
    return Outlet(serving.publish, backlogs, keys, SUBSCRIBER_QUEUE, lossless=False)
