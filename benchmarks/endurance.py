"""Resident memory of `bamstream serve` over a million frames, and its restart as the archive grows.

Run `python -m benchmarks.endurance`. The archive takes about 7 GB in the temporary folder.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.rig import Rig

IN_FLIGHT = 500
STEPS = 10
LIMIT_MB = 400
LIMIT_GROWTH = 0.05
LIMIT_RESTART_RATIO = 1.5
"""Starts differ by a fifth from one to the next. Reading the archive would make this about 100."""


def restart_s(rig: Rig, folder: Path) -> float:
    """From a SIGKILL, with 1,000 frames archived after the checkpoint, to ready."""
    times_s = []
    for _ in range(3):
        rig.kill()
        rig.serve(folder)
        rig.pump(1000, IN_FLIGHT)
        rig.kill()
        times_s.append(rig.serve(folder))
    return median(times_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1_000_000)
    step = parser.parse_args().frames // STEPS
    with Rig() as rig, tempfile.TemporaryDirectory() as name:
        folder, resident_mb = Path(name), []
        rig.serve(folder)
        try:
            early_s = restart_s(rig, folder)
            for n in range(1, STEPS + 1):
                rig.pump(step, IN_FLIGHT)
                resident_mb.append(rig.resident_mb())
                print(f"{n * step:9} frames {resident_mb[-1]:7.1f} MB", flush=True)
            peak_mb = rig.resident_mb("VmHWM")
            late_s = restart_s(rig, folder)
        finally:
            rig.kill()
        archive_gb = sum(path.stat().st_size for path in folder.glob("*.mcap")) / 1e9
    growth = max(resident_mb) / resident_mb[0] - 1
    print(f"peak {peak_mb:.0f} MB (limit {LIMIT_MB}); growth after the first tenth {growth:.1%}")
    print(f"restart {early_s:.2f} s at first, and {late_s:.2f} s with {archive_gb:.1f} GB archived")
    sys.exit(peak_mb > LIMIT_MB or growth > LIMIT_GROWTH or late_s > LIMIT_RESTART_RATIO * early_s)


if __name__ == "__main__":
    main()
