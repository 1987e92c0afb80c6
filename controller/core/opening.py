"""What a link holds between the two halves of a step."""

from typing import Final

from controller.core.chain.chain import Chain
from controller.core.chain.observation import Bid, Observation
from controller.core.chain.packets import Settlement
from controller.core.guard.records import NO_QUOTE, Quote, Try
from controller.core.report import SlotReport

# These stand in until a link has taken a report.
_NO_REPORT: Final = SlotReport()
_NOTHING_SEEN: Final = Observation()
_NOTHING_SETTLED: Final = Settlement()
_NO_TRIES: Final[list[Try]] = []
_NO_CHAIN: Final = Chain()
_NO_BID: Final = Bid()


class Opening:
    """A slot that is about to be decided, and what the report before it brought."""

    def __init__(
        self,
        report: SlotReport = _NO_REPORT,
        reported_chain: int = 0,
        seen: Observation = _NOTHING_SEEN,
        settled: Settlement = _NOTHING_SETTLED,
        concluded: list[Try] = _NO_TRIES,
        slot: int = 0,
        chain: Chain = _NO_CHAIN,
        quote: Quote = NO_QUOTE,
        bid: Bid = _NO_BID,
    ) -> None:
        self.report = report
        self.reported_chain = reported_chain
        self.seen = seen
        self.settled = settled
        self.concluded = concluded  # the tries whose fate came out
        self.slot = slot
        self.chain = chain
        self.quote = quote
        self.bid = bid
        # Noted now, since a root that is passed over leaves the graph.
        self.cd_state, self.waiting = chain.graph.state()
