"""The processor's data directory while it runs: what is stored when, and what if it cannot be."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict

from bamstream.errors import ResourceError
from bamstream.monitoring.board_service import Condition
from bamstream.service.engine import Engine
from bamstream.settings.service import Archiving, Serving
from bamstream.storage.checkpoint import Checkpoint, Checkpoints
from bamstream.storage.locks import FolderLock
from bamstream.storage.recordings.archive import Archive, Fault
from bamstream.wire.envelope import Envelope, Mark, Packed

CHECKPOINT_FRAMES = 10_000
"""No more than about this many are gone through again at a restart."""

_LOSS_SHOWN_S = 3.0  # a deletion is mended at once, but `status` should show it a few times


class Keeper:
    """A failure to store never stops the processor: it shows in `fault`."""

    def __init__(
        self,
        engine: Engine,
        lock: FolderLock,
        checkpoints: Checkpoints,
        serving: Serving,
        policy: Archiving,
        published: Callable[[], Mapping[str, Mark | None]],
    ) -> None:
        self._engine, self._checkpoints, self._serving = engine, checkpoints, serving
        self._lock = lock
        self.floor_mb = policy.min_free_mb
        settings = asdict(engine.settings)
        # Even if files were moved away, a new one must come after the checkpoint's place.
        file, offset = checkpoints.position
        self._archive = Archive(lock, policy, settings, published, file + bool(offset))
        self._archive.check()
        self._checkpoint_fault: Fault | None = None
        self._loss: Fault | None = None
        self._saved_at, self._frames, self._lost_at = 0.0, 0, 0.0
        self._changed, self._urgent = True, False
        self._thread = ThreadPoolExecutor(1, "archive")
        self._storing: tuple[Sequence[Envelope], Sequence[Packed], Future[bool]] | None = None
        self._in_step = True  # whether the last checkpoint and the archive hold the whole state

    @property
    def free_mb(self) -> float:
        return self._archive.free_mb

    @property
    def fault(self) -> Fault | None:
        archive_fault = self._archive.fault if self._serving.archive else None
        return archive_fault or self._checkpoint_fault or self._loss

    @property
    def state(self) -> str:
        return "failing" if self.fault else "on" if self._serving.archive else "off"

    @property
    def is_complete(self) -> bool:
        """Whether the last checkpoint and the archive hold the whole state, and will go on to."""
        return self._serving.archive and self._in_step and not self.fault

    def condition(self) -> Condition:
        """What the `storage` alarm says."""
        cause, detail = self.fault or ("restored", "storing works")
        return Condition(self.free_mb, self.floor_mb, cause, f"{detail}; {self._archive.space()}")

    def store(self, frames: Sequence[Envelope], outputs: Sequence[Packed]) -> None:
        """Put on disk what is about to be published."""
        self._note(frames, outputs, self._serving.archive and self._archive.commit(frames, outputs))
        self._save_if_urgent()

    def store_without_state(self, frames: Sequence[Envelope], outputs: Sequence[Packed]) -> None:
        """As `store`, for an engine that was stopped within a frame and must not be saved."""
        self._archive.commit(frames, outputs)

    def begin_storing(self, frames: Sequence[Envelope], outputs: Sequence[Packed]) -> bool:
        """Store on another thread, if all is well. Then nothing else may come before `settle`."""
        if self.is_complete:
            self._storing = (
                frames,
                outputs,
                self._thread.submit(self._archive.commit, frames, outputs),
            )
        return self._storing is not None

    def settle(self) -> Sequence[Packed]:
        """Wait for what `begin_storing` was given, and return the outputs, to be published."""
        if self._storing is None:
            return []
        (frames, outputs, commit), self._storing = self._storing, None
        self._note(frames, outputs, commit.result())
        return outputs

    def attend(self) -> None:
        """Look at the disk, and save a checkpoint if one is due."""
        self._archive.check()
        clock = time.monotonic()
        if clock > self._lost_at + _LOSS_SHOWN_S:
            self._loss = None
        if self._checkpoints.vanished():
            self._mend_loss("the checkpoints were")
        if path := self._archive.vanished:
            self._archive.vanished = None
            self._mend_loss(f"{path} was")
        self._save_if_urgent()
        due = clock >= self._saved_at + self._serving.checkpoint_interval
        # Frames that wait would have to be saved too, and the end of their batch is near.
        if (
            self._changed
            and (due or self._frames >= CHECKPOINT_FRAMES)
            and not self._engine.waiting
        ):
            self.save()

    def save(self) -> None:
        self._saved_at, self._frames, self._urgent = time.monotonic(), 0, False
        try:
            self._lock.renew()
            self._checkpoints.save(Checkpoint(*self._engine.save(), self._archive.position))
        except (OSError, ResourceError) as error:
            self._checkpoint_fault = Fault("checkpoint", f"cannot save a checkpoint: {error}")
        else:
            self._checkpoint_fault, self._changed, self._in_step = None, False, True

    def close(self) -> None:
        """Finish the archive's open file."""
        self._thread.shutdown()
        self._archive.close()

    def _note(self, frames: Sequence[Envelope], outputs: Sequence[Packed], stored: bool) -> None:
        self._changed = True
        self._frames += len(frames)
        if stored:
            self._urgent |= not self._in_step
        else:
            # Without the archive, only a checkpoint can remember an alarm or a command.
            self._in_step = False
            self._urgent |= any(output.topic != "bav" for output in outputs)

    def _save_if_urgent(self) -> None:
        if self._urgent and not self._checkpoint_fault:
            self.save()

    def _mend_loss(self, what: str) -> None:
        self._loss = Fault("deleted", f"{what} deleted or moved away, and storing has begun anew")
        self._lost_at = time.monotonic()
        self.save()
