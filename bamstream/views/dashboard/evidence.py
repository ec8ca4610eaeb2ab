"""The frames behind an alarm: fetched from the processor's archive, and fitted again."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from bamstream.errors import PeerError
from bamstream.messages import Floats, Message, Profile
from bamstream.settings import Settings
from bamstream.views.dashboard.dialect import has_frame_time
from bamstream.wire.codec import decode_array

Sender = Callable[..., Message]
"""Sends a command to the processor, and returns the reply."""

FRAMES_BEFORE, FRAMES_AFTER = 256, 32

# With fewer frames than this before the onset, they are fetched from around the onset as well.
_ENOUGH_TO_LEARN = 64


@dataclass(frozen=True)
class Exposure:
    """One channel of one frame, in electrons. `fit` is None where no fringes were found."""

    pixels: Floats
    fit: Profile | None

    @property
    def pulls(self) -> Floats | None:
        """The residual of the fit, in units of the noise."""
        with np.errstate(all="ignore"):
            return self.fit.residual / np.sqrt(self.fit.variance) if self.fit else None


@dataclass(frozen=True)
class Evidence:
    """`before` indexes the last of `results` ahead of the fault, and `after` the alarm's own.

    `exposures` has those two frames for each channel. Without a frame ahead, both are the alarm's.
    """

    results: list[Message]
    before: int
    after: int
    exposures: dict[int, tuple[Exposure, Exposure]]


def gather(send: Sender, alarm: Message) -> Evidence:
    """Raises `BamstreamError` if the processor does not answer or no longer has the frames."""
    place = {
        "stream": alarm.get("stream"),
        "frame_time": alarm.get("time"),
        "before": FRAMES_BEFORE,
    }
    reply = send("frames", seq=alarm.get("seq"), after=FRAMES_AFTER, **place)
    frames, results = _paired([reply], alarm)
    after = _index(frames, alarm)
    onset = _onset(results[: after + 1], alarm, reply["settings"].get("persistence", 1))
    if onset < _ENOUGH_TO_LEARN <= after and alarm.get("onset_seq") is not None:
        with contextlib.suppress(PeerError):  # the onset of a gap is in no archive
            earlier = send("frames", seq=alarm["onset_seq"], after=FRAMES_AFTER, **place)
            frames, results = _paired([earlier, reply], alarm)
            after = _index(frames, alarm)
            onset = _onset(results[: after + 1], alarm, 1)
    before = max(onset - 1, 0) if after else after
    known = {each.name for each in fields(Settings)} & reply["settings"].keys()
    settings = Settings(**{name: reply["settings"][name] for name in known})
    return Evidence(results, before, after, _fitted(frames, before, after, settings))


def _paired(replies: list[Message], alarm: Message) -> tuple[list[Message], list[Message]]:
    """The frames that have a result and the shape of the alarm's, and those results."""
    frames = {(each["seq"], each["time"]): each for reply in replies for each in reply["frames"]}
    results = {(each["seq"], each["time"]): each for reply in replies for each in reply["results"]}
    own = list(frames.values())[_index(list(frames.values()), alarm)]
    places = [at for at, each in frames.items() if at in results and each["shape"] == own["shape"]]
    return [frames[at] for at in places], [results[at] for at in places]


def _index(frames: list[Message], alarm: Message) -> int:
    own = [n for n, frame in enumerate(frames) if frame["seq"] == alarm["seq"]]
    if has_frame_time(alarm):  # `--control` may lead to another processor than `--connect`
        own = [n for n in own if frames[n]["time"] == alarm["time"]]
    if not own:
        raise PeerError(f"frame {alarm['seq']} of that time is not in the archive behind --control")
    return min(own, key=lambda n: abs(frames[n]["time"] - alarm["time"]))


def _onset(results: list[Message], alarm: Message, persistence: int) -> int:
    """The index of the fault's first frame. The last of `results` is the alarm's."""
    index, onset_seq = len(results) - 1, alarm.get("onset_seq")
    if onset_seq is not None:
        while index and onset_seq <= results[index - 1]["seq"] <= results[index]["seq"]:
            index -= 1
        return index
    index = max(index - persistence + 1, 0)
    while index > 1 and results[index - 1]["status"] in ("suspect", "no_signal"):
        index -= 1
    return index


def _fitted(
    frames: list[Message], before: int, after: int, settings: Settings
) -> dict[int, tuple[Exposure, Exposure]]:
    """The archive holds no templates, so a pipeline learns one from the frames that lead up."""
    from bamstream.pipeline import Pipeline  # Numba is loaded only once an alarm is looked into

    pipeline, moments, lit = Pipeline(settings), [], []
    for first, last in ((0, before), (before + 1, after)):
        if run := frames[first : last + 1]:
            seq, time = ([frame[key] for frame in run] for key in ("seq", "time"))
            results = pipeline.process(np.array([*map(decode_array, run)]), seq=seq, time=time)
            lit = [np.isfinite(results[f"chi2_{channel}"][-1]) for channel in (1, 2)]
        counts = decode_array(frames[last]).astype(float)
        electrons = (counts - settings.bias_adu) * settings.gain_e_per_adu
        fits = zip(electrons, pipeline.profiles(), lit, strict=False)
        moments.append([Exposure(pixels, fit if found else None) for pixels, fit, found in fits])
    return dict(enumerate(zip(*moments, strict=True), 1))
