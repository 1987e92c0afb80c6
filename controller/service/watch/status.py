"""Is this link all right? One state, and what to do about it. The gravest comes first."""

import math
import time
from typing import Literal, NamedTuple

from controller.link import Link
from controller.service.registry import Entry, Registry
from controller.service.watch.vitals import FIGHT_RESYNCS, FIGHT_S, Counts

# In slots.
FIRST_SLOTS = 100  # fewer are someone trying it by hand
RECENT, SETTLING, LONG = 2000, 10_000, 20_000
SILENT_S = 3.0
OVERRUN = 1.2  # as in the alert rule
# Shares of the orders to send. An ordinary decoder causes up to 0.09 mispredictions for each.
MAX_LATE, MAX_MISPREDICTED, LEAST_DECODED = 0.02, 0.12, 0.02
MAX_GAPS, MAX_BAD_GRANTS = 0.1, 0.2  # for each report
FEWEST_FAULTS, FEWEST_SENDS = 10, 150
STEADY = 0.1  # the most that ν or R_s moves between halves of the settling time, as a share


class Status(NamedTuple):
    state: str
    mood: Literal["good", "neutral", "bad"]
    advice: str

    @property
    def ok(self) -> bool:
        return self.mood != "bad"


def status_of(entry: Entry, registry: Registry) -> Status:
    link, recent = entry.link, entry.vitals.recent(entry.link, RECENT)
    is_silent = time.monotonic() - entry.history.due > SILENT_S
    if failure := registry.store.failure:
        advice = f"{failure}. Free some space or check the disk; it recovers by itself."
        return Status("Storage failing", "bad", advice)
    if entry.vitals.is_fought_over:
        advice = (
            f"The link was resynced {FIGHT_RESYNCS} times in {FIGHT_S:.0f} s. Two clients use it, "
            "or one keeps restarting. Give each radio a link of its own."
        )
        return Status("Clients fighting", "bad", advice)
    for refusals in (entry.refusals, registry.strays) if is_silent else (entry.refusals,):
        if refusals.are_recent:
            advice = f"Correct what the radio sends. The last cause was: {refusals.cause}"
            return Status("Reports refused", "bad", advice)
    if link.state.silenced:
        advice = "An operator silenced the link. It stays idle until the silence is lifted."
        return Status("Silenced", "neutral", advice)
    if is_silent and link.state.totals.slots >= FIRST_SLOTS:
        advice = "No reports are coming. Check the radio, and the address and link that it uses."
        return Status("Radio silent", "bad", advice)
    if recent.slots < FIRST_SLOTS:
        advice = "Keep reporting every slot. A new link listens before it sends."
        return Status("Starting", "neutral", advice)
    if link.config.max_pu_loss == 0:
        return Status("Silenced", "neutral", "The budget is 0. Raise max_pu_loss to send again.")
    long = entry.vitals.recent(link, LONG)
    fault = _pu_fault(link, recent, long) or _su_fault(link, recent, long) or _slips(recent)
    return Status(fault[0], "bad", fault[1]) if fault else _progress(entry, recent)


def _pu_fault(link: Link, recent: Counts, long: Counts) -> tuple[str, str] | None:
    config, loss, error = link.config, link.pu_loss or 0.0, link.pu_loss_error or 0.0
    if recent.sent and loss - error > OVERRUN * config.max_pu_loss:
        advice = "Check that y_p, pu_rate and a_s are true."
        if config.learner != "adaptive":
            advice = f"The {config.learner} learner does not steer by the budget; adaptive does."
        return "Over budget", f"The PU loses {loss:.1%}. {advice} Silence the link to stop it."
    if recent.bad_grants > MAX_BAD_GRANTS * recent.slots:
        return "Grants missing", (
            f"{recent.bad_grants / recent.slots:.0%} of the grants were absent or contradictory, "
            "and the SU stays idle without one. Check the sniffer, and that lanes is the delay "
            "from a grant to its slot. If the PU has no grant, report false."
        )
    if recent.no_feedback > 0.8 * recent.slots:
        return "PU not heard", (
            "y_p is nearly always unknown, so the SU stays idle. Check the receiver of the PU's "
            "feedback. If the PU sent nothing, report idle."
        )
    if not long.acks and long.slots - long.pu_pauses >= SETTLING / 2:
        return "PU never ACKs", (
            "No ACK was heard, so harm to the PU cannot be seen. Check that y_p tells ACK from "
            "NACK, and whether the PU's own link is down."
        )
    return None


def _su_fault(link: Link, recent: Counts, long: Counts) -> tuple[str, str] | None:
    for counts in (recent, long):
        if counts.sent >= FEWEST_SENDS and counts.decoded < LEAST_DECODED * counts.sent:
            cause = "Check the receiver, its antenna and its timing, and the lowest of the rates."
            if counts.outcomes_lost > counts.sent / 2:
                cause = "The reports say nothing of the receiver: add received, or y_s."
            elif recent.decoded >= LEAST_DECODED * recent.sent > 0:
                break  # it has recovered
            arrived = f"{counts.decoded:.0f} packets arrived in {counts.sent:.0f} transmissions"
            return "Nothing arrives", f"{arrived}. {cause}"
    if not (long.sent or long.late) and long.slots - long.held - long.no_data >= SETTLING / 2:
        cause = "The budget is too small for this channel, or a debt to the PU is being repaid."
        if link.config.learner != "adaptive":
            cause = f"At ν = {link.nu:.2f} it waits for a PU packet that the receiver has decoded."
        return "Never sends", f"The SU has not sent for {long.slots:,.0f} slots. {cause}"
    return None


def _slips(recent: Counts) -> tuple[str, str] | None:
    sent, late, wrong = recent.sent, recent.late, recent.mispredictions
    if late >= max(FEWEST_FAULTS, MAX_LATE * (sent + late)):
        return "Decisions late", (
            f"{late / (sent + late):.0%} of the orders to send were not carried out. Use the "
            "socket, more lanes or a longer deadline; with nothing to send, report has_data."
        )
    if recent.gaps > MAX_GAPS * recent.slots:
        return "Reports missing", (
            f"{recent.gaps / recent.slots:.0%} of the reports follow a gap, and each gap breaks "
            "a chain. Report every slot, idle ones too, and count slot up by one."
        )
    if wrong >= max(FEWEST_FAULTS, MAX_MISPREDICTED * sent) + 2 * math.sqrt(wrong):
        return "Decoder disagreeing", (
            f"The verdicts disproved {wrong:.0f} predictions in {sent:.0f} transmissions. No data "
            "is lost, but throughput is. Check the SNR estimates, the cancellation and y_p."
        )
    return None


def _progress(entry: Entry, recent: Counts) -> Status:
    link = entry.link
    if link.state.learner.is_resting():
        advice = "The SU is resting, to see how the PU fares alone. Nothing to do."
        return Status("Resting", "neutral", advice)
    if recent.no_data > 0.99 * (recent.slots - recent.held):
        advice = "The radio reports has_data false. If it should have data, check its queue."
        return Status("No data", "neutral", advice)
    if recent.pu_pauses == recent.slots:
        advice = (
            "y_p is always idle, so the SU uses the channel freely. If there is a PU, the radio "
            "does not hear it and nothing protects it: silence the link."
        )
        return Status("No PU", "neutral", advice)
    whole, late = (entry.vitals.recent(link, slots) for slots in (SETTLING, SETTLING // 2))
    early = whole.since(late)
    if early.slots >= RECENT and all(
        math.isclose(first / early.slots, second / late.slots, rel_tol=STEADY, abs_tol=0.03)
        for first, second in ((early.nu, late.nu), (early.r_s, late.r_s))
    ):
        return Status("Converged", "good", "ν and the rate are steady. Nothing to do.")
    return Status("Learning", "neutral", "ν and the rate are still moving. Nothing to do.")
