"""Whether the likeliest onset is an event, and of which kind."""

from bamstream.kernels.jit import part
from bamstream.monitoring.events import onsets
from bamstream.monitoring.events.glitches import LONGEST_GLITCH
from bamstream.monitoring.events.onsets import NOTHING, ONSETS, RAMP, STEP, Onsets

# A step explains 8/9 of a ramp's χ², and a ramp 3/4 of a step's. So an event is significant before
# its kind is clear, and one kind must lead the other by this much χ².
_RAMP_LEAD = 10.0
"""A step is then called a drift about once in a hundred."""
_STEP_LEAD_FRAMES = 60.0
"""Over the step's age. The start of a steep ramp looks like a young step, but soon stops to."""
_UNSETTLED_STEP_LEAD = 25.0
"""5σ, in a drift or just after a step, where the angle is likelier to turn than to step."""
_CURVED_RAMP_RATIO = 2.0
"""A curved course lags where the signal bends most, which looks like a weak ramp."""


@part
def judge(
    trials: Onsets, sigmas: float, excess: float, wave_variance: float, straight: bool,
    unsettled: bool,
) -> tuple[int, int, float]:  # fmt: skip
    """The kind of event that is confirmed, its age, and the χ² that it had to gain.

    `wave_variance`, in µas², is an error of the spin that all of an event's frames share.
    On a curved course the filter soon absorbs a small step, so a step cannot wait for a lead.
    """
    step_gain, step_age = onsets.likeliest(trials, STEP)
    ramp_gain, ramp_age = onsets.likeliest(trials, RAMP)
    kind, age, lead = RAMP, ramp_age, _RAMP_LEAD
    if step_gain > ramp_gain:
        kind, age = STEP, step_age
        lead = _UNSETTLED_STEP_LEAD if unsettled else straight * _STEP_LEAD_FRAMES / age
    usual = onsets.usual_gain(trials, kind, age, excess)
    information = trials.information[kind * ONSETS + onsets.slot_of(trials, age)]
    wave = straight * wave_variance * information / (1 if kind == STEP else age**2)
    least = sigmas**2 * (usual + wave) * (1 if straight or kind == STEP else _CURVED_RAMP_RATIO)
    last_chance = age == ONSETS and not unsettled
    confirmed = (
        age > LONGEST_GLITCH
        and max(step_gain, ramp_gain) > least
        and (abs(step_gain - ramp_gain) >= lead * usual or last_chance)
        and (kind == RAMP or onsets.has_lasted(trials, age))
    )
    return kind if confirmed else NOTHING, age, least
