import contextlib
import itertools
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bamstream.transport.catchup import Beacon, Page, Request
from bamstream.wire.alike import open_alike
from bamstream.wire.codec import decode, encode
from bamstream.wire.envelope import open_body, open_parts, stack_frames
from bamstream.wire.limits import Malformed, check_size
from tests.peers import frame_map, malformed

PAIR = np.arange(128.0).reshape(2, 64)
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=6,
)


def opened(message):
    return open_parts([b"frame", msgpack.packb(message)])


def test_numpy_values_and_integer_keys_reach_a_plain_reader():
    message = {
        "time": np.float32(1.5),
        "n": np.int64(3),
        "by": {1: np.bool_(True)},
        "a": np.ones(2),
    }
    assert msgpack.unpackb(encode(message)) == {
        "v": 1,
        "time": 1.5,
        "n": 3,
        "by": {"1": True},
        "a": [1.0, 1.0],
    }


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<f2", ">u2", "|u1", "<i8"])
@pytest.mark.parametrize("shape", [(64,), (1, 64), (2, 64), (2, 80, 1000)])
def test_every_real_type_and_shape_passes(dtype, shape):
    data = (np.arange(np.prod(shape)) % 200).astype(dtype).reshape(shape)
    (block,) = stack_frames([opened(frame_map(data, 0, unknown={5: [msgpack.ExtType(1, b"")]}))])
    assert np.array_equal(block.data[0], np.atleast_2d(data))


def test_each_fault_is_refused_under_its_cause():
    for cause, messages in malformed(PAIR, 0).items():
        for parts in messages:
            with pytest.raises(Malformed) as refusal:
                open_parts(parts)
            assert refusal.value.cause == cause


@pytest.mark.parametrize("key", ["v", "seq", "time", "stream", "dtype", "shape", "data"])
def test_deep_nesting_in_a_frames_own_key_is_refused(key):
    body = msgpack.packb(frame_map(PAIR, 0) | {key: "HERE"})
    with pytest.raises(Malformed):
        open_parts([b"frame", body.replace(b"\xa4HERE", b"\x91" * 1000 + b"\0")])


SIZE = 4 * 2**20
HEAD = msgpack.packb({"v": 1, "time": 0, "x": None})[:-1]
JUNK = {
    "tiny items": HEAD + msgpack.packb([[[]] * 1000] * 4000),
    "announced lists": HEAD + b"\xdc\xff\xff" * 1000 + bytes(SIZE),
    "announced lists in a short message": HEAD + b"\xdc\xf0\x00" * 1000 + bytes(62_000),
    "announced maps": HEAD + b"\xde\xff\xff\x00" * 1000 + bytes(SIZE),
    "more after the end": HEAD + b"\x00" * SIZE,
    "text that is not UTF-8": HEAD + b"\xdb" + SIZE.to_bytes(4) + b"\xff" * SIZE,
    "binary inside the version": msgpack.packb({"v": [b"\xff" * SIZE], "time": 0}),
    "an extension for a time": msgpack.packb({"v": 1, "time": msgpack.ExtType(1, b"\xff" * SIZE)}),
}


@pytest.mark.parametrize("kind", JUNK)
def test_junk_is_refused_in_a_few_times_its_own_size(kind):
    tracemalloc.start()
    with pytest.raises(Malformed):
        decode(JUNK[kind])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.5 * SIZE  # a decoder's room for the text, and the error's copy of it


@given(ANYTHING | st.sampled_from([msgpack.ExtType(1, bytes(n)) for n in (1, 3, 16, 300, 70_000)]))
def test_the_look_at_the_headers_agrees_with_msgpack(value):
    for packed in (msgpack.packb(value), msgpack.packb([value] * 20)):
        check_size(packed)
        for spoilt in (packed[:-1], packed + b"\0"):
            with pytest.raises(Malformed):
                check_size(spoilt)


@settings(max_examples=150)
@given(st.sampled_from(["v", "seq", "time", "stream", "dtype", "shape", "data", "x"]), ANYTHING)
def test_any_value_of_any_key_is_a_usable_frame_or_malformed(key, value):
    with contextlib.suppress(Malformed):
        (block,) = stack_frames([opened(frame_map(PAIR, 0) | {key: value})])
        assert np.isfinite(block.time).all()
        assert block.data.nbytes == PAIR.nbytes


def test_no_mutation_of_any_message_raises_anything_but_malformed():
    rng, refused = np.random.default_rng(0), 0
    decoders = {
        msgpack.packb(frame_map(np.zeros(16, "u1"), 0)): lambda body: open_parts([b"frame", body]),
        Beacon({"bav": ("a", 1, 2.0)}).encode(): Beacon.decode,
        Page([("bav", b"x")], ("a", 1, 2.0), True).encode(): Page.decode,
        Request("bav", ("a", 1, 2.0)).topic(): Request.from_topic,
    }
    for body, decoder in decoders.items():
        for _ in range(3000):
            mutant = bytearray(body)
            for at in rng.integers(len(body), size=rng.integers(1, 4)):
                mutant[at] = rng.integers(256)
            try:
                decoder(bytes(mutant))
            except Malformed:
                refused += 1
    assert refused > 6000


@pytest.mark.parametrize("first", [0, 250, 65_530, 2**32, 2**63 - 5])
@pytest.mark.parametrize("order", [1, -1])
def test_frames_opened_by_comparison_are_as_if_opened_afresh_whatever_byte_differs(first, order):
    def packed(n):
        message = frame_map(np.full(16, n, "u1"), first + n, 5.0 + n, stream="a", more={"seq": 1})
        return msgpack.packb(dict(list(message.items())[::order]))

    model, bodies = open_body("frame", packed(0)), [packed(n) for n in range(1, 9)]
    alike = list(open_alike(model, bodies))
    assert alike == [open_body("frame", body) for body in bodies[: len(alike)]]
    assert len(alike) == {0: 0, 250: 5, 65_530: 5, 2**32: 8, 2**63 - 5: 4}[first]
    for at, byte in itertools.product(range(len(bodies[0])), (0, 0x7F, 0xFF)):
        mutant = bodies[0][:at] + bytes([byte]) * 2 + bodies[0][at + 2 :]
        for envelope in open_alike(model, [mutant]):
            assert envelope == open_body("frame", mutant)
