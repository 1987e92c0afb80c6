"""Brings the chains up to date with what the SU's receiver made of a slot."""

from controller.core.chain.chain import Chain
from controller.core.chain.crc_results import Decoders
from controller.core.chain.observation import Observation
from controller.core.chain.outcome import NOTHING, Outcome
from controller.core.chain.packets import Settlement, labels
from controller.core.guard.records import Try
from controller.core.report import SlotReport


def settle(
    report: SlotReport,
    tried: Try,
    chain: Chain,
    decoders: Decoders,
    *,
    slot: int,
    capacity: int,
    settled: Settlement,
) -> Observation:
    """Find the slot's outcome, and apply it to its chain, with room for `capacity` recordings."""
    packet = chain.planned
    state, _ = chain.graph.state()
    snr = report.linear_snr()
    pu_snr = report.linear_pu_snr()
    if chain.quote.expects_no_pu:
        chain.end_packet(settled)  # the slot may not have been as free as it looked
    if chain.is_doubtful and report.received is None:
        chain.drop_doubtful(settled)
    outcome: Outcome | None
    if report.received is None and report.y_s is None:
        outcome = decoders.without_word(report, pu_snr, tried)
    elif report.received is None and report.pu_received is None:
        outcome = decoders.from_y_s(report, packet, snr, pu_snr, tried)
    else:
        if tried.feedback != "idle":
            chain.correct(report.received, report.pu_received, settled)
        outcome = decoders.from_crc_results(
            report, packet, snr, pu_snr, tried, chain.graph.pu_known
        )
    chain.apply(tried, outcome or NOTHING, slot=slot, capacity=capacity, settled=settled)
    return Observation(
        tried=tried,
        bid=chain.bid,
        packet=packet,
        state=state,
        outcome=outcome,
        snr=snr,
        pu_snr=pu_snr,
        decoded=settled.decoded,
    )


def confirm(received: list[int], chains: list[Chain], settled: Settlement) -> None:
    """Let the receiver's CRC results have the last word on what was settled."""
    decoded = labels(settled.decoded)
    if decoded == received:  # as nearly always
        return
    arrived = frozenset(received)
    if not arrived.issubset(decoded):
        for chain in chains:
            chain.release(arrived, settled)
    settled.believe(arrived)
