"""The processor's data directory while it runs: what is stored when, and what if it cannot be."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict

from bamstream.errors import ResourceError
from bamstream.monitoring.board_service import Condition
from bamstream.service.engine import Engine
from bamstream.settings.service import Archiving, Serving
from bamstream.storage.checkpoint import Checkpoint, Checkpoints
from bamstream.storage.recordings.archive import Archive, Fault
from bamstream.wire.envelope import Envelope, Mark, Packed

CHECKPOINT_FRAMES = 10_000
"""No more than about this many are gone through again at a restart."""


class Keeper:
    """A failure to store never stops the processor: it shows in `fault`."""

    def __init__(
        self,
        engine: Engine,
        checkpoints: Checkpoints,
        serving: Serving,
        policy: Archiving,
        published: Callable[[], Mapping[str, Mark | None]],
    ) -> None:
        self._engine, self._checkpoints, self._serving = engine, checkpoints, serving
        self._floor_mb = policy.min_free_mb
        settings = asdict(engine.settings)
        # Even if files were moved away, a new one must come after the checkpoint's place.
        file, offset = checkpoints.position
        self._archive = Archive(serving.data_dir, policy, settings, published, file + bool(offset))
        self._archive.check()
        self._checkpoint_fault: Fault | None = None
        self._saved_at, self._frames = 0.0, 0
        self._changed = True
        self._in_step = True  # whether the last checkpoint and the archive hold the whole state

    @property
    def free_mb(self) -> float:
        return self._archive.free_mb

    @property
    def fault(self) -> Fault | None:
        return (self._archive.fault if self._serving.archive else None) or self._checkpoint_fault

    @property
    def state(self) -> str:
        return "failing" if self.fault else "on" if self._serving.archive else "off"

    def condition(self) -> Condition:
        """What the `storage` alarm says."""
        cause, detail = self.fault or ("restored", "storing works")
        return Condition(self.free_mb, self._floor_mb, cause, f"{detail}; {self._archive.space()}")

    def store(self, frames: Sequence[Envelope], outputs: Sequence[Packed]) -> None:
        """Put on disk what is about to be published."""
        self._changed = True
        self._frames += len(frames)
        if self._serving.archive and self._archive.commit([f.packed for f in frames], outputs):
            urgent = not self._in_step
        else:
            # Without the archive, only a checkpoint can remember an alarm or a command.
            self._in_step = False
            urgent = any(output.topic != "bav" for output in outputs)
        if urgent and not self._checkpoint_fault:
            self.save()

    def attend(self) -> None:
        """Look at the disk, and save a checkpoint if one is due."""
        self._archive.check()
        due = time.monotonic() >= self._saved_at + self._serving.checkpoint_interval
        if self._changed and (due or self._frames >= CHECKPOINT_FRAMES):
            self.save()

    def save(self) -> None:
        self._saved_at, self._frames = time.monotonic(), 0
        try:
            self._checkpoints.save(Checkpoint(*self._engine.save(), self._archive.position))
        except (OSError, ResourceError) as error:
            self._checkpoint_fault = Fault("checkpoint", f"cannot save a checkpoint: {error}")
        else:
            self._checkpoint_fault, self._changed, self._in_step = None, False, True

    def close(self) -> None:
        """Finish the archive's open file."""
        self._archive.close()
