"""Every benchmark of speed, one after the other, each in its own process."""

import subprocess
import sys
import time

BENCHMARKS = (
    "pipeline",
    "fringes",
    "files",
    "spectra",
    "windows",
    "serve",
    "serve --raw",
    "report",
)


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


failed = []
for name in BENCHMARKS:
    print(f"\n## python -m benchmarks.{name}\n", flush=True)
    line = [sys.executable, "-m", *f"benchmarks.{name}".split()]
    if subprocess.run(line, check=False).returncode:
        failed.append(name)
print(f"\n`bamstream --help` takes {help_s():.2f} s")
sys.exit(f"these failed or missed a target: {', '.join(failed)}" if failed else 0)
