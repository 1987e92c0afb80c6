"""What is wrong with a link that is running, judged from its recent counts."""

import math

from controller.core.readings import Overview
from controller.service.watch import protection
from controller.service.watch.protection import Fault
from controller.service.watch.restraint import debt, restraint, vetoing_limit
from controller.service.watch.vitals import MARK_EVERY, RARE_SPAN, SHARES_SPAN, Counts, Vitals

MOST_UNHEARD = 200  # tries in a row
TOO_LONG = 5000  # slots without an ACK, or without a transmission
# Shares of the orders to send. An ordinary decoder causes up to 0.09 mispredictions for each.
MAX_LATE = 0.02
MAX_MISPREDICTED = 0.12
MAX_UNNAMED = 0.2
LEAST_DECODED = 0.02
MAX_GAPS = 0.1  # for each report
# Shares of the PU's tries. Few false repeats can be disproved, so each stands for many.
MAX_MISSED = 0.2
MAX_AT_ODDS = 0.03
MAX_DISPROVED = 0.002
FEWEST_FAULTS = 10
FEWEST_DISPROVED = 4
FEWEST_UNSEEN = 100
FEWEST_SENDS = 150


def diagnose(link: Overview, vitals: Vitals, policy_cause: str = "") -> Fault | None:
    """The gravest fault. A cause comes before its symptoms."""
    recent = vitals.recent(link, SHARES_SPAN)
    long = vitals.recent(link, RARE_SPAN)
    return (
        _policy_fault(recent, policy_cause)
        or _grant_fault(link, recent, long)
        or _pu_fault(link, recent, long)
        or _unnamed_phones(long)
        or protection.missed_limit(link)
        or protection.promise_in_doubt(link)
        or _nothing_arrives(recent, long)
        or _never_sends(link, long)
        or _slips(recent)
        or (protection.unknown_rate(link) if recent.sent < recent.allowed / 2 else None)
    )


def _policy_fault(recent: Counts, cause: str) -> Fault | None:
    if not recent.policy_failures:
        return None
    return "Policy failing", (
        f"The policy failed in {recent.policy_failures:.0f} of {recent.slots:.0f} slots, which "
        f"stayed idle. The log has a traceback. The last cause was {cause}"
    )


def _grant_fault(link: Overview, recent: Counts, long: Counts) -> Fault | None:
    if link.settings.harq_processes is None:
        return None
    tries = recent.slots - recent.pu_pauses + recent.unheard
    too_many = max(FEWEST_FAULTS, MAX_AT_ODDS * tries)
    if recent.unannounced >= too_many:
        return "Grants missing", (
            f"In {recent.unannounced / tries:.0%} of the PU's slots the grant was reported as "
            "false, so the sniffer misses grants without knowing. They count as missed. Check the "
            "sniffer and lanes, and leave grant out unless you are sure that there was none."
        )
    # An absent grant is no loss if its slot then stayed empty, unless many are absent.
    in_use = min(recent.missed, tries - recent.heard)
    if (
        in_use >= max(FEWEST_FAULTS, MAX_MISSED * tries)
        or recent.missed > MAX_MISSED * recent.slots
    ):
        share = max(in_use / max(tries, 1), recent.missed / recent.slots)
        return "Grants missing", (
            f"{share:.0%} of the grants were reported as missed, and the SU stays idle without "
            "one. Check the sniffer, and that lanes is the delay from a grant to its slot. If "
            "the PU has no grant, report false."
        )
    if recent.unheard >= too_many:
        return "Phone not heard", (
            f"y_p was idle in {recent.unheard / tries:.0%} of the granted slots. The link believes "
            "the grants. Check that the receiver hears the phone, and that lanes is the delay "
            "from a grant to its slot; report unknown in a granted slot."
        )
    is_disproved = recent.disproved >= max(FEWEST_DISPROVED, MAX_DISPROVED * tries)
    if recent.contradictory >= too_many or is_disproved:
        return "Grants contradictory", (
            f"{recent.contradictory + recent.disproved:.0f} of {tries:.0f} grants contradict "
            "earlier ones or the packet received, so the PU may lose more than is shown. Check "
            "how the sniffer finds process and new, and arq_deadline. Leave out a grant whose "
            "new-data bit and redundancy version disagree."
        )
    has_waited = long.slots >= SHARES_SPAN - MARK_EVERY and long.unseen >= FEWEST_UNSEEN
    if has_waited and recent.unseen and link.hides_failures:
        return "Loss unseen", (
            "No grant is a repeat, as when HARQ is off, so the grants cannot tell a failure from "
            "an ACK. Each transmission is charged as a lost packet. To send more, report the "
            "PU's ack or nack in y_p."
        )
    return None


def _pu_fault(link: Overview, recent: Counts, long: Counts) -> Fault | None:
    if recent.sent and (
        fault := protection.over_budget(link) or protection.phone_over_budget(link)
    ):
        return fault
    if recent.pu_pauses == recent.slots and (fault := protection.driven_away(link)):
        return fault
    if recent.no_feedback > 0.8 * recent.allowed or link.unheard >= MOST_UNHEARD:
        return "PU not heard", (
            "y_p is nearly always unknown, so the SU stays idle. Check the receiver of the PU's "
            "feedback. If the PU sent nothing, report idle."
        )
    if not long.acks and long.slots - long.pu_pauses >= TOO_LONG:
        return "PU never ACKs", (
            "No ACK was heard, so harm to the PU cannot be seen. Check that y_p tells ACK from "
            "NACK, and whether the PU's own link is down."
        )
    return None


def _unnamed_phones(long: Counts) -> Fault | None:
    if long.unnamed < max(FEWEST_FAULTS, MAX_UNNAMED * long.sent):
        return None
    return "Phones unnamed", (
        f"{long.unnamed:.0f} of {long.sent:.0f} transmissions hit a try that had neither an ACK "
        "nor a pu_id, and every phone is charged for those. Name the phone in failed tries too."
    )


def _nothing_arrives(recent: Counts, long: Counts) -> Fault | None:
    if long.unjudged >= FEWEST_FAULTS and recent.unjudged > recent.sent / 2:
        return "Nothing arrives", (
            "The reports say nothing of the receiver, and SNRs cannot tell what arrived, so every "
            "packet ends in dropped: add received, or y_s."
        )
    for counts in (recent, long):
        if counts.sent >= FEWEST_SENDS and counts.decoded < LEAST_DECODED * counts.sent:
            if recent.decoded >= LEAST_DECODED * recent.sent > 0:
                break  # it has recovered
            return "Nothing arrives", (
                f"{counts.decoded:.0f} packets arrived in {counts.sent:.0f} transmissions. Check "
                "the receiver, its antenna and its timing, and the lowest of the rates."
            )
    return None


def _never_sends(link: Overview, long: Counts) -> Fault | None:
    if long.sent or long.late or long.slots - long.held - long.no_data < TOO_LONG:
        return None
    cause = restraint(link, long)
    if not vetoing_limit(long):
        if owed := debt(link):
            cause = owed
        elif link.settings.learner == "custom":
            cause = f"The policy may never ask to. Or else: {cause}"
        elif link.settings.learner in ("paper", "fixed"):
            cause = f"At ν = {link.nu:.2f} it waits for a PU packet that the receiver has decoded."
    return "Never sends", f"The SU has not sent for {long.slots:,.0f} slots. {cause}"


def _slips(recent: Counts) -> Fault | None:
    sent = recent.sent
    late = recent.late
    wrong = recent.mispredictions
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
            f"CRC results disproved {wrong:.0f} predictions in {sent:.0f} transmissions. No data "
            "is lost, but throughput is. Check the SNR estimates, the cancellation and y_p."
        )
    return None
