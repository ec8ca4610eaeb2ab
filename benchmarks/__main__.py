"""Every benchmark of speed, one after the other, each in its own process."""

import subprocess
import sys
import time

BENCHMARKS = ("pipeline", "files", "serve", "report")


def help_s() -> float:
    """The quickest of a few runs of `bamstream --help`."""
    seconds = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "bamstream", "--help"], check=True, capture_output=True
        )
        seconds.append(time.perf_counter() - start)
    return min(seconds)


for name in BENCHMARKS:
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
print(f"\n`bamstream --help` takes {help_s():.2f} s")
