"""Finding steps in the BAV while the spin moves it by more than its noise in every frame.

A step leaves a known trace in the predictor's innovations. Each of the latest frames is tried as
the onset by matching that trace (Willsky and Jones's generalised likelihood ratio), which gives the
step's onset, size and error at once.
"""

import math
from typing import Annotated

from bamstream.kernels.algebra import fill
from bamstream.kernels.jit import part
from bamstream.kernels.structs import Struct
from bamstream.messages import Floats
from bamstream.monitoring import prediction
from bamstream.monitoring.prediction import ORDER, WORKING, Bank

CONFIRMING_FRAMES = 5
ONSETS = 32

_STRAY_SIGMAS = 9.0
_BLIND_FRAMES = 40


class Jumps(Struct):
    """The onsets that are being tried, and the latest jump."""

    newest: int  # Arrays over onsets are rings, with the latest frame here.
    holding: int  # frames in `held`
    held_offset: float  # of the first of them from the prediction
    step: float  # These three describe the latest jump.
    threshold: float
    seq_since: float  # from its onset to its detection
    absorbed: Annotated[Floats, (ORDER, ONSETS)]  # what the working filter has taken of a unit step
    match: Annotated[Floats, ONSETS]  # Σ trace × innovation / variance
    information: Annotated[Floats, ONSETS]  # Σ trace² / variance
    live: Annotated[Floats, ONSETS]  # 1 for an onset that is being tried
    onset_seq: Annotated[Floats, ONSETS]  # modulo 2³², which a float holds exactly
    held: Annotated[Floats, (CONFIRMING_FRAMES, 4)]  # tick, value, variance, seq of possible strays
    unseen: Annotated[Floats, ORDER]


@part
def add(
    jumps: Jumps, bank: Bank, tick: float, value: float, sigma: float, seq: int, sigmas: float
) -> bool:
    """Take a frame's BAV. True when a jump is confirmed, which `jumps` then describes.

    Frames far from the prediction are held back, and forgotten if the BAV returns soon.
    """
    offset, usual = prediction.surprise(bank, tick, value, sigma**2)
    stray = abs(offset) > _STRAY_SIGMAS * usual
    if not jumps.holding:
        jumps.held_offset = offset
    elif offset / jumps.held_offset > 0.5:
        stray = True
    held, last = jumps.held, jumps.holding if stray else 0
    held[last, 0], held[last, 1], held[last, 2], held[last, 3] = tick, value, sigma**2, seq % 2**32
    jumps.holding = last + 1 if stray and last + 1 < CONFIRMING_FRAMES else 0
    if jumps.holding:
        return False
    for frame in range(last + 1):
        prediction.update(bank, held[frame, 0], held[frame, 1], held[frame, 2])
        _match(jumps, bank, held[frame, 3])
    return _decide(jumps, bank, sigmas)


@part
def _match(jumps: Jumps, bank: Bank, seq: float) -> None:
    """Start a new onset, and match each one's trace with the latest innovation."""
    absorbed, newest = jumps.absorbed, (jumps.newest + 1) % ONSETS
    jumps.newest, jumps.onset_seq[newest], jumps.live[newest] = newest, seq, 1.0
    jumps.match[newest] = jumps.information[newest] = 0.0
    for order in range(ORDER):
        absorbed[order, newest] = 0.0
    if bank.fresh < 2 * ORDER or bank.frames < _BLIND_FRAMES:
        fill(jumps.live, 0.0)

    weight = 1 / bank.spread[WORKING]
    weighted = weight * bank.innovation[WORKING]
    for n in range(ONSETS):
        taken = prediction.carry(
            bank, absorbed[0, n], absorbed[1, n], absorbed[2, n], absorbed[3, n]
        )
        trace = 1 - taken[0]
        jumps.match[n] += trace * weighted
        jumps.information[n] += trace * trace * weight
        for order in range(ORDER):
            absorbed[order, n] = taken[order] + trace * bank.gain[order, WORKING]


@part
def _decide(jumps: Jumps, bank: Bank, sigmas: float) -> bool:
    """Confirm the likeliest onset if it is significant and enough frames have followed it."""
    limit = sigmas**2 * (1 + bank.excess)
    best, likeliest = limit, -1
    for onset in range(ONSETS):
        if jumps.live[onset] * jumps.match[onset] ** 2 > best * jumps.information[onset]:
            best, likeliest = jumps.match[onset] ** 2 / jumps.information[onset], onset
    if likeliest < 0 or (jumps.newest - likeliest) % ONSETS + 1 < CONFIRMING_FRAMES:
        return False
    variance = 1 / jumps.information[likeliest]
    jumps.step, jumps.threshold = jumps.match[likeliest] * variance, math.sqrt(limit * variance)
    since = jumps.onset_seq[jumps.newest] - jumps.onset_seq[likeliest]
    jumps.seq_since = (since + 2**31) % 2**32 - 2**31
    for order in range(ORDER):
        jumps.unseen[order] = (order == 0) - jumps.absorbed[order, likeliest]
    prediction.absorb_step(bank, jumps.unseen, jumps.step, variance)
    fill(jumps.live, 0.0)
    return True
