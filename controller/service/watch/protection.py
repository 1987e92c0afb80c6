"""What the status says of the PU's protection: the budget, the quiet periods and the limits."""

from controller.core.guard.account import MARKS
from controller.core.guard.timetable import cycle_slots, slots_in
from controller.core.readings import Overview
from controller.service.watch.restraint import RATE_REMEDY, easier_measuring

Fault = tuple[str, str]  # a state, and the advice

OVERRUN = 1.2  # as in the alert rule
FEWEST_SLOTS = 1000  # to judge the loss by
# Before the lasting loss's error is judged. Until then a wide one is to be expected.
MEASURING_S = 120.0
FEWEST_CYCLES = 5
MOST_MARGIN = 1 / 3  # of the budget, that may go to caution without a word
FEWEST_TRIES = 200  # to miss their rate
GONE_AFTER = 16  # failed tries in a row


def over_budget(link: Overview) -> Fault | None:
    books = link.recent
    loss = link.pu_loss or 0.0
    if books.slots < FEWEST_SLOTS or loss - (link.pu_loss_error or 0.0) <= OVERRUN * books.budget:
        return None
    advice = "Check that y_p, pu_rate and a_s are true."
    if link.settings.is_as_published:
        advice = f"The {link.settings.learner} learner does not steer by the budget; adaptive does."
    return "Over budget", f"The PU loses {loss:.1%}. {advice} Silence the link to stop it."


def phone_over_budget(link: Overview) -> Fault | None:
    """Of many phones one would seem so by chance, so it takes three errors."""
    for phone in link.phones:
        least = (phone.pu_loss or 0.0) - 3.0 * (phone.pu_loss_error or 0.0)
        if phone.tries >= FEWEST_SLOTS and least > OVERRUN * phone.budget:
            return "Over budget", (
                f"Phone {phone.pu_id} has lost {phone.pu_loss:.1%}. Check that pu_id and y_p are "
                "true, and that the learner keeps a budget. Silence the link to stop it."
            )
    return None


def promise_in_doubt(link: Overview) -> Fault | None:
    """The guard knows that its argument does not hold here."""
    settings = link.settings
    if link.is_wrap_too_short:
        return "Wrap too short", (
            f"A cycle of quiet periods takes {cycle_slots(settings):,} slots, but the slot number "
            f"wraps at {settings.slot_modulus:,}, so the SU uses only empty slots. Number the "
            "slots of all links with a longer slot_modulus, or lower pu_recovery_s if that is true."
        )
    books = link.recent
    loss = books.loss()
    if not settings.keeps_budget or loss is None or link.marks <= MARKS / 4:
        return None
    if loss.is_implausible:
        return "Estimate implausible", (
            f"The PU seems to gain {-loss.value:.1%} from the SU, far beyond the error of that "
            "estimate. Check that y_p and a_s are true, and that they belong to the same slot."
        )
    if link.lacks_rate:  # that is the cause of a wide error, and has a state of its own
        return None
    if books.exposure:
        has_had_time = books.cycles >= FEWEST_CYCLES and books.slots >= slots_in(
            MEASURING_S, settings
        )
    else:
        has_had_time = link.marks > MARKS
    if has_had_time and 2.0 * loss.error > books.budget:
        return "Budget too small", (
            f"The loss is known only to ±{loss.error:.1%}, so a budget of {books.budget:.1%} "
            f"cannot be promised. {easier_measuring(link) if link.reaction else 'Raise it.'}"
        )
    return None


def earlier_budget(link: Overview) -> str:
    """A sentence to add to the advice, while the estimate covers a time with a larger budget."""
    if link.pu_loss is None or link.recent.budget <= 1.05 * link.settings.max_pu_loss:
        return ""
    return " The loss that is shown still covers the time before the budget was lowered."


def unknown_rate(link: Overview) -> Fault | None:
    if not link.lacks_rate or link.pu.tries < FEWEST_TRIES:
        return None
    return "Rate unknown", (
        "The reports do not give the PU's rate, so the link cannot see whether the PU lowers it. "
        f"Each collision is charged the worst, so the SU sends very little. {RATE_REMEDY}"
    )


def missed_limit(link: Overview) -> Fault | None:
    """A limit that forbids sending although the SU has been idle for its whole window."""
    settings = link.settings
    limit = next((each for each in link.limits if each.forbids), None)
    if limit is None or limit.name not in ("max_pu_drops", "pu_floor"):
        return None
    if limit.value is None:
        advice = f"pu_floor needs the PU's rate, so the SU stays idle. {RATE_REMEDY}"
        return ("Rate unknown", advice) if link.pu.acks else None
    if link.orders_in_window or not link.is_window_full:
        return None
    return "PU misses its limit", (
        f"{limit.name} is {limit.limit:g}, but with the SU idle for {settings.window_s:g} s the PU "
        f"has {limit.value:.3g}{'' if limit.exceeded else ', which leaves no room for chance'}. "
        "The SU stays idle. Feedback that was missed counts against the limit, so check the "
        "reports, lengthen window_s, or relax it."
    )


def driven_away(link: Overview) -> Fault | None:
    """For a PU that has not been heard lately."""
    if link.failures < min(GONE_AFTER, link.settings.max_pu_failures or GONE_AFTER):
        return None
    return "PU gone", (
        f"The PU stopped after {link.failures:,} failed tries in a row, so its cell may have let "
        "it go. Silence the link until it is back."
    )


def unused_budget(link: Overview) -> str | None:
    """The advice, if the caution in the charges takes much of the budget."""
    books = link.recent
    margin = books.charged - max(books.lasting_cost().value, 0.0) * books.exposure
    if books.cycles < 2 or not 0.0 < MOST_MARGIN * books.allowed < margin:
        return None
    return f"About {min(margin / books.allowed, 1.0):.0%} of the budget goes to caution."
