"""What the status says of the PU's protection: the budget, the quiet periods and the limits."""

from controller.config import UNGUARDED
from controller.link import Link
from controller.pu.account import MARKS
from controller.pu.limits import Drops, Floor, broken_limit
from controller.pu.timetable import cycle_slots, is_wrap_too_short, slots_in

Fault = tuple[str, str]  # a state, and the advice

OVERRUN = 1.2  # as in the alert rule
FEWEST_SLOTS = 1000  # to judge the loss by
# Before the lasting loss's error is judged. Until then a wide one is to be expected.
MEASURING_S = 120.0
FEWEST_CYCLES = 5
MOST_MARGIN = 1 / 3  # of the budget, that may go to caution without a word
GONE_AFTER = 16  # failed tries in a row

_EASIER = (
    "If the PU recovers sooner than pu_recovery_s, lower that; 0 says that it does not react. "
    "Or protect it by pu_floor, which needs no estimate, with max_pu_loss at 1."
)


def over_budget(link: Link) -> Fault | None:
    books = link.state.guard.account.recent()
    loss = link.pu_loss or 0.0
    if books.slots < FEWEST_SLOTS or loss - (link.pu_loss_error or 0.0) <= OVERRUN * books.budget:
        return None
    advice = "Check that y_p, pu_rate and a_s are true."
    if link.config.learner in UNGUARDED:
        advice = f"The {link.config.learner} learner does not steer by the budget; adaptive does."
    return "Over budget", f"The PU loses {loss:.1%}. {advice} Silence the link to stop it."


def promise_in_doubt(link: Link) -> Fault | None:
    """The guard knows that its argument does not hold here."""
    config = link.config
    guard = link.state.guard
    if guard.keeps_quiet_periods(config) and is_wrap_too_short(config):
        return "Wrap too short", (
            f"A cycle of quiet periods takes {cycle_slots(config):,} slots, but the slot number "
            f"wraps at {config.slot_modulus:,}, so the PU cannot recover in one. Number the slots "
            "of all links with a longer slot_modulus, or lower pu_recovery_s if that is true."
        )
    books = guard.account.recent()
    loss = books.loss()
    if not config.keeps_budget or loss is None or len(guard.account.marks) <= MARKS / 4:
        return None
    if loss.is_implausible:
        return "Estimate implausible", (
            f"The PU seems to gain {-loss.value:.1%} from the SU, far beyond the error of that "
            "estimate. Check that y_p and a_s are true, and that they belong to the same slot."
        )
    if books.exposure:
        has_had_time = books.cycles >= FEWEST_CYCLES and books.slots >= slots_in(
            MEASURING_S, config
        )
    else:
        has_had_time = len(guard.account.marks) > MARKS
    if has_had_time and 2.0 * loss.error > books.budget:
        return "Budget too small", (
            f"The loss is known only to ±{loss.error:.1%}, so a budget of {books.budget:.1%} "
            f"cannot be promised. Raise max_pu_loss. {_EASIER}"
        )
    return None


def missed_limit(link: Link) -> Fault | None:
    """A limit that is broken although the SU has been idle for its whole window."""
    config = link.config
    meter = link.state.guard.meter
    limit = broken_limit(meter, config)
    if not isinstance(limit, Drops | Floor) or meter.orders or meter.span < meter.window:
        return None
    return "PU misses its limit", (
        f"{limit.setting} is {getattr(config, limit.setting):g}, but with the SU idle for "
        f"{config.window_s:g} s the PU has {limit.value(meter):.3g}. The SU stays idle. Feedback "
        "that was missed counts against the limit, so check the reports, or relax it."
    )


def driven_away(link: Link) -> Fault | None:
    """For a PU that has not been heard lately."""
    runs = link.state.guard.meter.runs
    failures = max(runs.present, runs.under_su)
    if failures < min(GONE_AFTER, link.config.max_pu_failures or GONE_AFTER):
        return None
    return "PU gone", (
        f"The PU stopped after {failures:,} failed tries in a row, so its cell may have let it "
        "go. Silence the link until it is back."
    )


def unused_budget(link: Link) -> str | None:
    """The advice, if the caution in the charges takes much of the budget."""
    books = link.state.guard.account.recent()
    margin = books.charged - max(books.lasting_cost().value, 0.0) * books.exposure
    if books.cycles < 2 or not 0.0 < MOST_MARGIN * books.allowed < margin:
        return None
    return (
        f"About {min(margin / books.allowed, 1.0):.0%} of the budget goes unused, because the "
        f"PU's reactions are hard to measure. {_EASIER}"
    )


def quiet_seconds_left(link: Link) -> float | None:
    """Of the quiet period, if this is one."""
    config = link.config
    guard = link.state.guard
    if not guard.keeps_quiet_periods(config):
        return None
    place = guard.place(link.state.clock.next_slot - 1 + config.lanes, config)
    return None if place.block == "open" else place.slots_left * config.slot_ms / 1000.0
