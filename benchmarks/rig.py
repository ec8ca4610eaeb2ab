"""A plain source and a plain subscriber, with a process between them."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Self

import msgpack
import zmq

from simulator import simulate

SPIN_FRAMES = 1080
RAW_FRAMES = 100
STILL: dict[str, Any] = {"harmonics_uas": [], "common_uas": 0, "drift_uas_per_day": 0}
TIMEOUT_MS = 300_000


def free_endpoint() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Rig:
    """Sends 500 px pairs from a few whole spins, over and over, so that the signal never steps.

    If `raw`, they are pairs of 80 × 1,000 windows, whose fringes stay still for the same reason.
    """

    def __init__(self, raw: bool = False) -> None:
        if raw:
            frames = simulate("raw", frames=RAW_FRAMES, **STILL).frames
        else:
            frames = simulate("spin", frames=4 * SPIN_FRAMES, drift_uas_per_day=0).frames
        self._head = {"v": 1, "dtype": frames.dtype.str, "shape": frames.shape[1:]}
        self._pool = [frame.tobytes() for frame in frames]
        self._context = zmq.Context()
        self.sent = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(linger=0)

    def serve(self, data_dir: Path, *flags: str, **environment: str) -> float:
        """Start `bamstream serve`, and return the seconds until it subscribed."""
        source, publish = free_endpoint(), free_endpoint()
        line = ["bamstream", "serve", "--source", source, "--publish", publish, *flags]
        line += ["--control", free_endpoint(), "--data-dir", str(data_dir), "--log-level", "error"]
        return self._start(line, source, publish, environment)

    def relay(self) -> float:
        """Start the bare relay in its place."""
        source, publish = free_endpoint(), free_endpoint()
        return self._start(["benchmarks.relay", source, publish], source, publish, {})

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._source.close(linger=0)
        self._results.close(linger=0)

    def pump(self, count: int, in_flight: int) -> None:
        """Send frames and take their results, with no more than so many on their way."""
        for n in range(count + in_flight - 1):
            if n < count:
                self._send()
            if n >= in_flight - 1:
                self._results.recv()
                self._results.recv()

    def cpu_s(self) -> float:
        """Of all the threads of the process in the middle."""
        tasks = Path(f"/proc/{self._process.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9

    def resident_mb(self, kind: str = "VmRSS") -> float:
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(status.partition(f"{kind}:")[2].split()[0]) * 1024 / 1e6

    def _start(
        self, line: list[str], source: str, publish: str, environment: dict[str, str]
    ) -> float:
        self._source, self._results = self._context.socket(zmq.XPUB), self._context.socket(zmq.SUB)
        for end in (self._source, self._results):
            end.hwm, end.rcvtimeo, end.reconnect_ivl = 0, TIMEOUT_MS, 5
        self._source.bind(source)
        self._results.subscribe(b"bav")
        self._results.connect(publish)
        began = time.perf_counter()
        self._process = subprocess.Popen(
            [sys.executable, "-m", *line], env=os.environ | environment
        )
        self._source.recv()
        return time.perf_counter() - began

    def _send(self) -> None:
        seq = self.sent
        frame = {**self._head, "seq": seq, "time": 1.8e9 + 20.0 * seq}
        frame["data"] = self._pool[seq % len(self._pool)]
        self._source.send(b"frame", 2)  # SNDMORE: the enumeration would slow the source down
        self._source.send(msgpack.packb(frame))
        self.sent += 1
