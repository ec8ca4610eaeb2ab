"""`bamstream serve`: take the ports and the data directory, recover, run, and finish the files."""

import gc
import logging
from contextlib import ExitStack, closing

from bamstream.service.supervision import StopSignal, die_at_once, notify_systemd
from bamstream.settings import CalibrationFiles, Settings
from bamstream.settings.service import Archiving, Keys, Serving
from bamstream.storage.archive import lock_folder
from bamstream.storage.archive_history import ArchiveHistory
from bamstream.storage.checkpoint import Checkpoints
from bamstream.transport.backlog import Backlog
from bamstream.transport.control import ControlSocket
from bamstream.transport.outlet import Outlet
from bamstream.transport.security import check_keys
from bamstream.transport.sockets import check_endpoint

SUBSCRIBER_QUEUE = 30_000
"""Messages that a subscriber may fall behind: about 25 MB."""
RECENT_BYTES = 4 * 2**20
"""Results and alarms are each kept in memory up to this size: some 7,000 results."""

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
    die_at_once()
    check_keys(keys, binds=True, connects=True)
    check_endpoint(serving.source)
    history = ArchiveHistory(serving.data_dir)
    backlogs = {"frame": Backlog(0)} | {
        series: Backlog(RECENT_BYTES, history) for series in ("bav", "alarm")
    }
    with ExitStack() as stack:
        # Bound first: a busy port is told at once, and subscribers reconnect while we get ready.
        control = ControlSocket(control_endpoint, keys, serving.insecure_control)
        stack.callback(control.close)
        outlet = Outlet(serving.publish, backlogs, keys, SUBSCRIBER_QUEUE, lossless=False)
        stack.callback(outlet.close, linger_s=0.3)
        stack.enter_context(lock_folder(serving.data_dir))

        from bamstream.pipeline import compile_kernels
        from bamstream.service.keeper import Keeper
        from bamstream.service.processor import Processor
        from bamstream.service.recovery import recover
        from bamstream.storage.calibration import load_calibration

        calibration = load_calibration(files)
        compile_kernels()
        checkpoints = Checkpoints(serving.data_dir)
        checkpoint = checkpoints.load()
        engine, unfinished, redone = recover(serving.data_dir, checkpoint, settings, calibration)
        for series, head in engine.heads.items():
            backlogs[series].head = head
        first_file = checkpoint.position.file if checkpoint else 1
        first_file += bool(checkpoint and checkpoint.position.offset)

        stop = StopSignal()
        keeper = Keeper(engine, checkpoints, first_file, serving, archiving, outlet.heads)
        stack.callback(keeper.close)
        processor = Processor(engine, keeper, outlet, control, serving, keys)
        stack.callback(processor.close)
        outlet.attend()
        processor.process(unfinished, archived=True)
        keeper.save()
        if serving.metrics:
            from bamstream.service.metrics import MetricsServer

            stack.enter_context(closing(MetricsServer(serving.metrics, processor)))
        if engine.latest:
            log.info("resumed after seq %d, with %d frames redone", engine.latest["seq"], redone)
        gc.freeze()  # or each full collection would walk all of Numba, for tens of milliseconds
        log.info(
            "ready: frames from %s, results on %s, control on %s, data in %s",
            *(serving.source, outlet.endpoint, control.endpoint, serving.data_dir),
        )
        notify_systemd("READY=1")
        processor.run(stop)
        notify_systemd("STOPPING=1")
    log.info("stopped")
