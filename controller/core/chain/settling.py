"""Brings the chains up to date with what the SU's receiver made of a slot."""

from controller.core.chain.lane import Lane
from controller.core.chain.observation import Observation
from controller.core.chain.outcome import NOTHING, Outcome
from controller.core.chain.packets import Settlement, labels
from controller.core.chain.verdicts import Decoders
from controller.core.guard.records import Try
from controller.core.report import SlotReport


def settle(
    report: SlotReport,
    tried: Try,
    lane: Lane,
    decoders: Decoders,
    *,
    slot: int,
    capacity: int,
    settled: Settlement,
) -> Observation:
    """Find the slot's outcome, and apply it to its lane, which has room for `capacity` signals."""
    packet = lane.planned
    state, _ = lane.graph.state()
    snr = report.linear_snr()
    pu_snr = report.linear_pu_snr()
    if lane.quote.expects_no_pu:
        lane.end_packet(settled)  # the slot may not have been as free as it looked
    if lane.is_doubtful and report.received is None:
        lane.drop_doubtful(settled)
    outcome: Outcome | None
    if report.received is None and report.y_s is None:
        outcome = decoders.without_word(report, pu_snr, tried)
    elif report.received is None and report.pu_received is None:
        outcome = decoders.from_y_s(report, packet, snr, pu_snr, tried)
    else:
        if tried.feedback != "idle":
            lane.correct(report.received, report.pu_received, settled)
        outcome = decoders.from_verdicts(report, packet, snr, pu_snr, tried, lane.graph.pu_known)
    lane.apply(tried, outcome or NOTHING, slot=slot, capacity=capacity, settled=settled)
    return Observation(
        tried=tried,
        bid=lane.bid,
        packet=packet,
        state=state,
        outcome=outcome,
        snr=snr,
        pu_snr=pu_snr,
        decoded=settled.decoded,
    )


def confirm(received: list[int], lanes: list[Lane], settled: Settlement) -> None:
    """Let the receiver's verdicts have the last word on what was settled."""
    decoded = labels(settled.decoded)
    if decoded == received:  # as nearly always
        return
    arrived = frozenset(received)
    if not arrived.issubset(decoded):
        for lane in lanes:
            lane.release(arrived, settled)
    settled.believe(arrived)
