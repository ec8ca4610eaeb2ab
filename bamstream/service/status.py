"""What the processor says about itself: the `status` and `template` messages."""

from dataclasses import asdict

from bamstream.messages import Message
from bamstream.service.engine import Engine
from bamstream.wire.codec import encode_array

SEQUENCE_COUNTERS = {
    "missed": "Frames lost for good.",
    "recovered": "Frames fetched by catch-up.",
    "duplicates": "Frames dropped because they had come before.",
    "reordered": "Frames that came out of order and were put back.",
    "late": "Frames dropped because they came after their gap was declared.",
    "strays": "Frames whose seq did not belong to the stream.",
    "stuck": "Frames that had the seq of the one before, and were processed.",
    "restarts": "Times that the source's numbering began again.",
    "wraps": "Times that the source's counter wrapped.",
}


def engine_status(engine: Engine, now: float) -> Message:
    """The part of `status` that comes from the engine."""
    engine.board.observe(engine.pipeline.readings())
    head, latest = engine.heads["bav"], engine.latest
    return {
        "stale": engine.board.is_active("stale"),
        "stream": latest.get("stream"),
        "seq": latest.get("seq"),
        "frame_time": latest.get("time"),
        "shape": engine.shape,
        "result_status": latest.get("status"),
        **{name: latest.get(name) for name in ("bav_uas", "bav_sigma_uas", "chi2_1", "chi2_2")},
        "replayed": latest.get("replayed", False),
        "alarms": engine.board.listing(now),
        "shelves": engine.board.shelves(now),
        "last_alarm": engine.heads["alarm"],
        "counters": {
            "frames": head.number + 1 if head else 0,
            **{name: engine.sequencer.counts[name] for name in SEQUENCE_COUNTERS},
            "rejected": engine.rejected.total(),
            "rejected_by_cause": dict(engine.rejected),
        },
    }


def template_message(engine: Engine) -> Message | None:
    """Each channel's template, variance and latest residual, once any channel has them."""
    profiles = engine.pipeline.profiles() if engine.latest else []
    if not any(profiles):
        return None
    channels = [
        profile and {"channel": n, **{k: encode_array(v) for k, v in asdict(profile).items()}}
        for n, profile in enumerate(profiles, 1)
    ]
    frame = {name: engine.latest[name] for name in ("stream", "seq", "time", "replayed")}
    return frame | {"channels": channels}
