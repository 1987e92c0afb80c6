"""Is this link all right? One state, and what to do about it. The gravest comes first."""

import math
from typing import Literal, NamedTuple

from controller.core.readings import Overview
from controller.service.registry import Entry, Registry
from controller.service.watch import protection
from controller.service.watch.diagnosis import diagnose
from controller.service.watch.restraint import debt, is_mostly_on_air, restraint, vetoing_limit
from controller.service.watch.vitals import FIGHT_RESYNCS, FIGHT_S, SHARES_SPAN, Counts

# In slots.
FIRST_SLOTS = 100
SETTLING = 10_000
IDLE_SLOTS = 200  # in a row, before a quiet period counts as a rest: free slots are used in it
MOST_NAMED = 8  # links
STEADY = 0.1  # the most that ν or R_s moves between halves of the settling time, as a share


class Status(NamedTuple):
    state: str
    mood: Literal["good", "neutral", "bad"]
    advice: str

    @property
    def ok(self) -> bool:
        return self.mood != "bad"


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
    if entry.is_radio_silent:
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
    for setting in ("max_pu_loss", "max_duty"):
        if getattr(link.settings, setting) == 0:
            return Status("Silenced", "neutral", f"{setting} is 0. Raise it to send again.")
    fault = _shared_pu(entry, link, registry) or diagnose(link, entry.vitals, adviser.cause)
    if fault:
        return Status(fault[0], "bad", fault[1])
    if registry.tracer and (failure := registry.tracer.folder.failure):
        advice = f"The trace loses lines: {failure}. Check its disk, and --trace-limit-mb."
        return Status("Trace failing", "bad", advice)
    status = _progress(entry, link, recent)
    return status._replace(advice=status.advice + protection.earlier_budget(link))


def _shared_pu(entry: Entry, link: Overview, registry: Registry) -> protection.Fault | None:
    rivals = registry.rivals(entry.ear.name)
    if not (rivals or link.shares_pu):
        return None
    names = ", ".join(rivals[:MOST_NAMED]) or "another link"
    outcome = "it stays idle" if link.shares_pu else "only the first of them sends"
    more = f" and {len(rivals) - MOST_NAMED} more" if len(rivals) > MOST_NAMED else ""
    return "Shares its PU", (
        f"It hears the same PU as {names}{more}, and together they would take more than the "
        f"budget, so {outcome}. Give the kth of n links the setting turn [k, n], and all of them "
        "the same slot numbers, slot_modulus, slot_ms and pu_recovery_s."
    )


def _progress(entry: Entry, link: Overview, recent: Counts) -> Status:
    whole = entry.vitals.recent(link, SETTLING)
    is_idle = entry.vitals.idle_run >= IDLE_SLOTS
    if recent.not_allowed > 0.99 * recent.slots:
        advice = (
            "The radio reports may_send false in nearly every slot. Check its TDD pattern, or "
            "pick other resource blocks."
        )
        return Status("Not allowed", "bad", advice)
    if recent.no_data > 0.99 * (recent.slots - recent.held - recent.listening):
        advice = (
            "The radio reports has_data false. If it should have data, check its queue, and that "
            "it hears its own receiver."
        )
        return Status("No data", "neutral", advice)
    if vetoing_limit(recent):
        return Status("At a limit", "neutral", restraint(link, recent))
    if recent.pu_pauses == recent.slots:
        return Status("No PU", "neutral", _without_pu(link, recent))
    advice = restraint(link, whole)
    if is_idle and link.quiet_slots_left is not None:
        seconds = link.quiet_slots_left * link.settings.slot_ms / 1000.0
        return Status("Resting", "neutral", f"It keeps quiet for {seconds:,.1f} s more. {advice}")
    if not recent.sent and (owed := debt(link)):
        return Status("In debt", "neutral", f"{owed} {advice}")
    if not is_mostly_on_air(whole) and (unused := protection.unused_budget(link)):
        return Status("Budget unused", "neutral", f"{unused} {advice}")
    is_priced = link.reaction is None or link.recent.cycles >= protection.FEWEST_CYCLES
    if recent.sent and is_priced and _is_steady(whole, entry.vitals.recent(link, SETTLING // 2)):
        return Status("Converged", "good", f"ν and the rate are steady. {advice}")
    return Status("Learning", "neutral", f"The link is still learning. {advice}")


def _without_pu(link: Overview, recent: Counts) -> str:
    use = "so the SU uses the channel freely"
    if recent.sent < recent.allowed / 2 and not link.is_pu_gone:
        use = "and the SU will use the channel freely once the PU has stayed away for long enough"
    elif recent.sent < recent.allowed / 2:
        use = "so the budget no longer holds the SU back"
    return (
        f"y_p is always idle, {use}. If there is a PU, the radio does not hear it and nothing "
        "protects it: silence the link."
    )


def _is_steady(whole: Counts, late: Counts) -> bool:
    early = whole.since(late)
    return early.slots >= SHARES_SPAN and all(
        math.isclose(first / early.slots, second / late.slots, rel_tol=STEADY, abs_tol=0.03)
        for first, second in ((early.nu, late.nu), (early.r_s, late.r_s))
    )
