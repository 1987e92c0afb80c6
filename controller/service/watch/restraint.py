"""What holds back the SU of a link that works, and the one thing that would help."""

from controller.core.guard.limits import LIMITS
from controller.core.readings import Overview
from controller.service.watch.vitals import Counts

# `adaptive` steers a little inside a limit, so one counts as binding from this share of its value.
NEARLY = 0.8
MOSTLY_ON_AIR = 0.75

RATE_REMEDY = "Report pu_rate, or set it if it never changes."
_FLOOR_REMEDY = "Protect it by pu_floor instead, with max_pu_loss at 1: that needs no estimate."
_REACTIONS = {
    "echo": "The PU goes on failing after a collision",
    "adapts": "The PU adapts its rate",
    "defers": "The PU senses the channel",
    "pauses": "The PU pauses",
}


def vetoing_limit(counts: Counts) -> str | None:
    """The setting that forbade sending in most of the slots that were the SU's to use."""
    open_slots = counts.slots - counts.held
    for limit in LIMITS:
        if getattr(counts, limit.idle_reason) > open_slots / 2:
            return limit.setting
    return None


def is_mostly_on_air(counts: Counts) -> bool:
    return counts.sent >= MOSTLY_ON_AIR * counts.allowed


def restraint(link: Overview, counts: Counts) -> str:
    """A cause and its remedy, in a sentence each."""
    if limit := vetoing_limit(counts) or _nearly_reached(link):
        return f"{limit} holds the SU back. Only a looser limit would let it send more."
    if is_mostly_on_air(counts):
        if counts.not_allowed > counts.slots / 2:
            return "The SU uses the slots that may_send allows, which are few."
        return "Nothing holds the SU back for long."
    if counts.no_data > counts.allowed / 2:
        return "The radio mostly has nothing to send."
    if link.settings.is_as_published:
        return f"The settings of the {link.settings.learner} learner say how often the SU sends."
    if not link.settings.keeps_budget:
        return "No budget holds the SU back."
    if link.lacks_rate:
        return f"Without the PU's rate, each collision is charged the worst. {RATE_REMEDY}"
    if link.reaction is not None:
        cause = f"{_REACTIONS[link.reaction]}, so quiet periods must measure what it loses later."
        return f"{cause} {easier_measuring(link)}"
    if len(link.phones) > 1 and link.settings.harq_processes is None:
        return (
            "The budget of the worst-off phone holds the SU back. Report the grants, so that it "
            "keeps out of just that phone's slots."
        )
    return "The budget holds the SU back. Only a larger max_pu_loss would let it send more."


def easier_measuring(link: Overview) -> str:
    if link.reaction == "pauses":
        return "If its traffic does not depend on the SU, as with voice, set pu_recovery_s to 0."
    if link.reaction == "echo":
        return "If it recovers sooner than pu_recovery_s, lower that."
    is_sparse = link.recent.tries * link.settings.links < link.recent.slots / 2
    if link.reaction == "adapts" and is_sparse and link.settings.harq_processes is None:
        return "Report its grants, which make every empty slot free."
    return _FLOOR_REMEDY


def debt(link: Overview) -> str | None:
    if not link.settings.keeps_budget or link.credit >= 0.0 or link.earning <= 0.0:
        return None
    seconds = -link.credit / link.earning * link.settings.slot_ms / 1000.0
    return (
        f"It owes the PU {-link.credit:,.0f} packets, which the PU's traffic will have repaid in "
        f"about {seconds:,.0f} s."
    )


def _nearly_reached(link: Overview) -> str | None:
    for each in link.limits:
        if each.limit is None or each.value is None or each.name == "max_pu_failures":
            continue
        if each.name == "pu_floor":
            is_near = NEARLY * each.value <= each.limit
        else:
            is_near = each.value >= NEARLY * each.limit
        if is_near:
            return each.name
    return None
