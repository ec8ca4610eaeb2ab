"""From format 1, which was the first release's memory layout, to format 2.

Each stage has a function that returns its quantities under their new names. One that format 1 did
not have may be left out, and then has its value in a new stage, or be given as a single number.
Floats are converted where format 2 has whole numbers or flags.
"""

from collections.abc import Mapping
from typing import Any

from bamstream.pipeline.checkpoint.format1 import channel, detectors, readout
from bamstream.pipeline.checkpoint.format1.records import fields

_LARGEST_SEQ = 2**63 - 1


def migrate(old: Mapping[str, Any], channels: int) -> dict[str, Any]:
    """The quantities of format 2."""
    clock = fields(old["clock"][0])
    stages = {
        "readout": readout.migrate(old),
        "clock": clock | {"seq": min(int(clock["seq"]), _LARGEST_SEQ)},  # The float was rounded.
        **{f"channel{n + 1}": channel.migrate(old, n + 1) for n in range(channels)},
        "mc": channel.migrate_mc(old),
        "table": {"lock_losses": old["lock_losses"][0]},
        "detectors": detectors.migrate(old),
    }
    return {f"{stage}.{name}": new[name] for stage, new in stages.items() for name in new}
