"""The pipeline that `serve`, `process` and users' programs all call."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bamstream.calibration import Calibration, Template
from bamstream.errors import InputError, SettingsError
from bamstream.messages import DEFAULT_CADENCE_S, MEASURES, Floats, Profile, Reading, Results
from bamstream.pipeline import checkpoint
from bamstream.pipeline.inputs import as_column, as_frames, as_seconds
from bamstream.pipeline.stages import Stages
from bamstream.settings import Settings

_TWO_FRAMES = (
    "is read as two frames of one channel. Give one frame of two channels as pair[None], "
    "or two frames of one as frames[:, None]"
)


class Pipeline:
    """Turns frames into results and alarms, with the same bits however they are cut into blocks.

    One pipeline serves one instrument and one thread at a time.
    """

    def __init__(
        self, settings: Settings | None = None, calibration: Calibration | None = None
    ) -> None:
        self.settings = settings or Settings()
        self.calibration = calibration or Calibration()
        self._stages: Stages | None = None
        self._frames = 0

    def __repr__(self) -> str:
        seen = f"after {self._frames:,} frames of shape {self.shape}"
        return f"<Pipeline {seen if self._stages else 'before its first frame'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.save(), self.settings, self.calibration)

    @property
    def shape(self) -> tuple[int, ...] | None:
        """`(channels, pixels)` or `(channels, across, pixels)`, as fixed by the first frame."""
        return self._stages.shape if self._stages else None

    def process(
        self,
        frames: ArrayLike,
        *,
        seq: ArrayLike | None = None,
        time: ArrayLike | None = None,
        stream: str | None = None,
        replayed: bool = False,
    ) -> Results:
        """Measure the next frames, which are stacked on the first axis and left as they are.

        `seq` counts on from 0 unless it is given, and `time` is then 20 s for each step of `seq`.
        Times may be seconds, or dates or durations of NumPy, pandas or Python; naive dates are UTC.
        After an `InputError` the pipeline is as it was.
        """
        block = as_frames(frames)
        count, shape = len(block), block.shape[1:]
        if seq is None:
            seq = np.arange(self._frames, self._frames + count)
        numbers = as_column(seq, "seq", np.int64, count)
        if time is None:
            time = numbers * DEFAULT_CADENCE_S
        times = as_column(as_seconds(time), "time", np.float64, count)
        maybe_a_pair = count == 2 and shape[0] == 1 and np.ndim(frames) == 2
        if self._stages is None:
            if maybe_a_pair:
                warnings.warn(f"an array of shape {(2, shape[1])} {_TWO_FRAMES}", stacklevel=2)
            self._stages = Stages(shape, self.settings, self.calibration)
        stages = self._stages
        if shape != stages.shape:
            hint = f": an array of shape {(2, shape[1])} {_TWO_FRAMES}" if maybe_a_pair else ""
            raise InputError(
                f"a frame has shape {shape}, but those before had {stages.shape}{hint}"
            )
        status, values = np.empty(count, np.uint8), np.empty((len(MEASURES), count))
        results = Results(stream, numbers, times, status, values, [], replayed)
        for start in range(0, count, stages.chunk):
            stages.run(block[start : start + stages.chunk], results, start)
        self._frames += count
        return results

    def for_shape(self, shape: tuple[int, ...]) -> Self:
        """The pipeline that goes on with frames of this shape: this one, or else a new one.

        A new one has a new zero point. Its results show that by a rise of `lock_losses`.
        """
        if self._stages is None or shape == self._stages.shape:
            return self
        successor = type(self)(self.settings, self.calibration)
        successor._stages = Stages(shape, self.settings, self.calibration)
        successor._stages.table.follow(self._stages.table)
        return successor

    def retemplate(self, channel: int | None = None) -> None:
        """Learn a new template for channel 1, 2 or both from the next frames on."""
        if self.calibration.template is not None:
            raise SettingsError("the template is fixed, so a new one cannot be learnt")
        channels = self._stages.channels if self._stages else []
        if channel is not None and not 1 <= channel <= (len(channels) or 2):
            raise InputError(f"there is no channel {channel}")
        for each in channels:
            if channel in (None, each.index + 1):
                each.retemplate()

    def readings(self) -> list[Reading]:
        """The worst and the latest value of each alarm that is raised."""
        return self._stages.detectors.readings() if self._stages else []

    def notes(self) -> list[str]:
        """What a user should know that is no alarm, such as a spin that is not as was given."""
        return self._stages.detectors.notes() if self._stages else []

    def profiles(self) -> list[Profile | None]:
        """Each channel's template, variance and latest residual; None before it has fringes."""
        return [channel.profile() for channel in self._stages.channels] if self._stages else []

    def latest_lines(self) -> Floats:
        """The latest frame as the channels got it: `[channels, pixels]`, calibrated and summed."""
        return self._stages.latest.copy() if self._stages else np.empty((0, 0))

    def template(self) -> Template:
        """The template learnt so far, at a shift of 0, for use as a fixed one."""
        if self._stages is None:
            raise InputError("there are no frames to make a template of")
        parts = [channel.at_zero() for channel in self._stages.channels]
        profile, variance, frames = (np.array(column) for column in zip(*parts, strict=True))
        return Template(
            profile, variance, float(frames.min()), *self._stages.readout.for_template()
        )

    def save(self) -> dict[str, NDArray[Any]]:
        """The whole state as named quantities in plain arrays, fit for `numpy.savez`."""
        return checkpoint.save(self._stages, self._frames, self.settings, self.calibration)

    @classmethod
    def restore(
        cls,
        saved: Mapping[str, NDArray[Any]],
        settings: Settings | None = None,
        calibration: Calibration | None = None,
    ) -> Self:
        """Go on from `save`. Changed settings apply, but for those that move the zero point."""
        pipeline = cls(settings, calibration)
        pipeline._stages, pipeline._frames = checkpoint.restore(
            saved, pipeline.settings, pipeline.calibration
        )
        return pipeline
