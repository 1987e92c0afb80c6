"""Is this link all right? One state, and what to do about it. The gravest comes first."""

import math
import time
from typing import Literal, NamedTuple

from controller.core.readings import Overview
from controller.service.registry import Entry, Registry
from controller.service.watch import protection
from controller.service.watch.diagnosis import diagnose
from controller.service.watch.neighbours import take_turns
from controller.service.watch.vitals import FIGHT_RESYNCS, FIGHT_S, SHARES_SPAN, Counts

# In slots.
FIRST_SLOTS = 100
SETTLING = 10_000
BY_HAND = 4  # so few reports may be someone trying it, who gets longer
SILENT_S = 3.0
LONGEST_WAIT_S = 30.0
SILENT_SLOTS = 3
MOST_NAMED = 8  # links
STEADY = 0.1  # the most that ν or R_s moves between halves of the settling time, as a share


class Status(NamedTuple):
    state: str
    mood: Literal["good", "neutral", "bad"]
    advice: str

    @property
    def ok(self) -> bool:
        return self.mood != "bad"


def is_radio_silent(entry: Entry) -> bool:
    slots = entry.link.core.slots()
    return slots > 0 and time.monotonic() - entry.history.due > patience_s(entry)


def patience_s(entry: Entry) -> float:
    """How long a radio may go without a report."""
    seconds = SILENT_S if entry.link.core.slots() > BY_HAND else LONGEST_WAIT_S
    return max(seconds, SILENT_SLOTS * entry.link.config.slot_ms / 1000.0)


def status_of(entry: Entry, registry: Registry, link: Overview | None = None) -> Status:
    """A caller that has just taken the link's overview passes it on."""
    link = link or entry.link.core.overview()
    adviser = entry.link.adviser
    recent = entry.vitals.recent(link, SHARES_SPAN)
    if entry.unordered.are_recent:
        advice = (
            f"The radio has reported {link.totals.unordered:,} transmission(s) that were "
            "never ordered, and nothing protects the PU from those. Switch the transmitter off, "
            f"and check that it is not stuck. The last refusal was: {entry.unordered.cause}"
        )
        return Status("Sending without orders", "bad", advice)
    if failure := registry.store.failure:
        advice = f"{failure}. Free some space or check the disk; it recovers by itself."
        return Status("Storage failing", "bad", advice)
    if entry.vitals.is_fought_over:
        advice = (
            f"The link was resynced {FIGHT_RESYNCS} times in {FIGHT_S:.0f} s. Two clients use it, "
            "or one keeps restarting. Give each radio a link of its own."
        )
        return Status("Clients fighting", "bad", advice)
    if entry.refusals.are_recent:
        advice = f"Correct what the radio sends. The last cause was: {entry.refusals.cause}"
        return Status("Reports refused", "bad", advice)
    if link.silence_cause:
        advice = (
            f"{link.silence_cause} The server has silenced the link. Check its settings, "
            "and then lift the silence. The log names a copy of the file."
        )
        return Status("State damaged", "bad", advice)
    strays = registry.strays
    hint = f" A report was refused for its link's name: {strays.cause}" if strays.are_recent else ""
    if is_radio_silent(entry):
        advice = "No reports are coming. Check the radio, and the address and link that it uses."
        also = " The link is silenced, too." if link.silenced else ""
        return Status("Radio silent", "bad", advice + also + hint)
    if link.silenced:
        advice = "An operator silenced the link. It stays idle until the silence is lifted."
        return Status("Silenced", "neutral", advice)
    if link.settings.learner == "custom" and adviser.is_set_aside:
        advice = f"The SU stays idle, since {adviser.cause}. Mend it, and restart the server."
        return Status("Policy set aside", "bad", advice)
    if link.settings.learner == "custom" and adviser.policy is None:
        advice = f"The learner is custom, but {adviser.cause}. The SU stays idle."
        return Status("No policy", "bad", advice)
    if not link.totals.slots:
        advice = "No report has come yet. Point the radio at this link."
        return Status("Starting", "neutral", advice + hint)
    if recent.slots < FIRST_SLOTS:
        advice = "Keep reporting every slot. A new link listens before it sends."
        if link.totals.slots > recent.slots:
            advice = "The server has restarted. The link goes on with all that it had learned."
        return Status("Starting", "neutral", advice)
    if link.settings.max_pu_loss == 0:
        return Status("Silenced", "neutral", "The budget is 0. Raise max_pu_loss to send again.")
    fault = _shared_pu(entry, link, registry) or diagnose(link, entry.vitals, adviser.cause)
    if fault:
        return Status(fault[0], "bad", fault[1])
    if registry.tracer and (failure := registry.tracer.folder.failure):
        advice = f"The trace loses lines: {failure}. Check its disk, and --trace-limit-mb."
        return Status("Trace failing", "bad", advice)
    return _progress(entry, link, recent)


def _shared_pu(entry: Entry, link: Overview, registry: Registry) -> protection.Fault | None:
    rivals = []
    for name, agrees_on_slots in sorted(entry.ear.neighbours().items()):
        other = registry.entries[name].link.core.overview() if name in registry.entries else None
        if other is None or other.silenced or other.settings.max_pu_loss == 0:
            continue
        if not (agrees_on_slots and take_turns(link.settings, other.settings)):
            rivals.append(name)
    if not rivals:
        return None
    more = f" and {len(rivals) - MOST_NAMED} more" if len(rivals) > MOST_NAMED else ""
    return "Shares its PU", (
        f"It hears the same PU as {', '.join(rivals[:MOST_NAMED])}{more}, so together they take "
        "more than the budget. Give the kth of n links the setting turn [k, n], and all of them "
        "the same slot numbers, slot_modulus, slot_ms and pu_recovery_s."
    )


def _progress(entry: Entry, link: Overview, recent: Counts) -> Status:
    unused = protection.unused_budget(link)
    if link.quiet_slots_left is not None:
        seconds = link.quiet_slots_left * link.settings.slot_ms / 1000.0
        advice = f"The SU keeps quiet for {seconds:,.1f} s more, to see how the PU fares alone. "
        return Status("Resting", "neutral", advice + (unused or "Nothing to do."))
    if recent.no_data > 0.99 * (recent.slots - recent.held):
        advice = (
            "The radio reports has_data false. If it should have data, check its queue, and that "
            "it hears its own receiver."
        )
        return Status("No data", "neutral", advice)
    if recent.pu_pauses == recent.slots:
        advice = (
            "y_p is always idle, so the SU uses the channel freely. If there is a PU, the radio "
            "does not hear it and nothing protects it: silence the link."
        )
        return Status("No PU", "neutral", advice)
    if unused:
        return Status("Budget unused", "neutral", unused)
    whole, late = (entry.vitals.recent(link, slots) for slots in (SETTLING, SETTLING // 2))
    early = whole.since(late)
    if early.slots >= SHARES_SPAN and all(
        math.isclose(first / early.slots, second / late.slots, rel_tol=STEADY, abs_tol=0.03)
        for first, second in ((early.nu, late.nu), (early.r_s, late.r_s))
    ):
        return Status("Converged", "good", "ν and the rate are steady. Nothing to do.")
    return Status("Learning", "neutral", "ν and the rate are still moving. Nothing to do.")
