"""A real `bamstream serve` on free ports, and what it should say."""

import signal
import subprocess
import time
from pathlib import Path

import numpy as np

from bamstream import Pipeline, Settings
from bamstream.messages import RESULT_COLUMNS
from bamstream.transport.control import request
from tests.peers import EPOCH, TIMEOUT_S, PlainSubscriber
from tests.programs import command, free_endpoint, run


class Service:
    """Started by `with`; it may be killed and started again. Its log goes to `log_path`."""

    def __init__(self, folder, source, *flags, keys=None, **options):
        self.publish, self.control = free_endpoint(), free_endpoint()
        self.data_dir, self.log_path = folder / "data", folder / "serve.log"
        self.flags = ["--source", source, "--publish", self.publish, "--control", self.control]
        self.flags += ["--data-dir", self.data_dir, *flags]
        self._keys, self._options = keys, options
        folder.mkdir(exist_ok=True)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.log_path.read_text()[-3000:])

    def start(self, *more_flags):
        line = command("bamstream", "serve", *self.flags, *more_flags)
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(line, stderr=log, **self._options)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        """Signal it, see that it ends well, and return how long that took."""
        began = time.monotonic()
        self.process.send_signal(number)
        assert self.process.wait(TIMEOUT_S) == 0
        return time.monotonic() - began

    def ask(self, command, **arguments):
        return request(self.control, command, keys=self._keys, timeout_s=TIMEOUT_S, **arguments)

    def counters(self):
        return self.ask("status")["counters"]

    def command(self, *arguments, **options):
        """Run one of the operator's commands against it."""
        return run("bamstream", *arguments, "--control", self.control, "--timeout", 120, **options)

    def subscriber(self, *topics, **options):
        """A plain subscriber, once it is sure to be getting everything."""
        subscriber = PlainSubscriber(self.publish, *(topics or [""]), **options)
        subscriber.until("status")
        return subscriber

    def resident_mb(self):
        return int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6


def undisturbed(frames, stream=None, retemplate_at=None, **settings):
    """The results and alarms of frames sent by a `PlainSource`, straight from the pipeline."""
    pipeline, rows, alarms = Pipeline(Settings(**settings)), [], []
    for seq in np.split(np.arange(len(frames)), [retemplate_at] if retemplate_at else []):
        if seq[0]:
            pipeline.retemplate()
        results = pipeline.process(frames[seq], seq=seq, time=EPOCH + 20.0 * seq, stream=stream)
        rows += results.rows()
        alarms += [alarm.row() for alarm in results.alarms]
    return rows, alarms


def columns(messages, names=RESULT_COLUMNS, **replaced):
    """Messages cut down to their documented keys, to be compared exactly."""
    return [{name: message[name] for name in names} | replaced for message in messages]
