"""What the SU builds beside one of the PU's processes: a graph, and the order that is under way."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Final

from controller.core.chain.graph import Graph
from controller.core.chain.observation import Bid
from controller.core.chain.outcome import PU_DECODES, Outcome
from controller.core.chain.packets import Packet, Settlement
from controller.core.guard.records import NO_QUOTE, Quote, Try

# A root keeps its rate, so a hopeless one would block the chain for good.
MAX_ROOT_FAILURES: Final = 64


@dataclass(slots=True)
class Chain:
    graph: Graph = field(default_factory=Graph)
    planned: Packet | None = None  # what the radio was told to send in the process's next slot
    quote: Quote = NO_QUOTE  # on which that was decided
    chance: float = 0.0  # of the coin that decided it
    bid: Bid = field(default_factory=Bid)
    voided: bool = False  # the radio was told to send a packet that has since been settled
    is_doubtful: bool = False  # a chain may hang on a packet that the PU had replaced

    @property
    def is_ordered(self) -> bool:
        """Whether the radio was told to send in the process's next slot."""
        return self.planned is not None or self.voided

    def expect_no_pu(self, settled: Settlement) -> None:
        """No interference is as good as cancelled interference."""
        self.graph.end_window(settled)
        self.graph.pu_known = True

    def apply(
        self, tried: Try, outcome: Outcome, *, slot: int, capacity: int, settled: Settlement
    ) -> None:
        """Apply a reported slot, in which the planned packet, if any, went on air."""
        graph = self.graph
        if tried.feedback == "idle":
            graph.end_window(settled)  # an absent P frees nothing that is stored
            graph.pu_known = True
        if self.planned is not None:
            graph.send(self.planned, outcome, slot, capacity, settled)
            self.planned = None
        elif not tried.sent or outcome in PU_DECODES:  # a voided packet still covers P
            graph.listen(outcome, settled)

    def end_packet(self, settled: Settlement) -> None:
        """The process's next slot may carry another packet of the PU's."""
        self.graph.end_window(settled)

    def drop_doubtful(self, settled: Settlement) -> None:
        """Only CRC results could correct such a chain, so keep nothing but its root."""
        self.graph.end_window(settled)
        settled.dropped += self.graph.behind_root.release()
        self.is_doubtful = False

    def correct(
        self, received: Collection[int] | None, pu_received: bool | None, settled: Settlement
    ) -> None:
        """Before a slot is applied, remove what its CRC results disprove."""
        graph = self.graph
        if graph.pu_known and pu_received is False:
            settled.false_repeats += 1
            graph.end_window(settled)
        if received is not None and pu_received and graph.pu_frees_root:
            # If that link did not hold, the root and its chain are still worth a resend.
            graph.pu_frees_root = graph.root is not None and graph.root.label in received
            if not graph.pu_frees_root:
                settled.missing += 1

    def release(self, received: Collection[int], settled: Settlement) -> None:
        """Let go of packets that the receiver has, although the graph did not expect them."""
        if self.planned is not None and self.planned.label in received:
            self.cancel_plan(settled)
            self.voided = True
        self.graph.give_up(received, settled)

    def cancel_plan(self, settled: Settlement) -> None:
        """The planned packet was not sent, or nobody knows what became of it."""
        if self.planned is not None and not self.planned.matches(self.graph.root):
            settled.dropped.append(self.planned)
        self.planned = None

    def skip(self, settled: Settlement) -> None:
        """Pass over slots of this process that were never reported."""
        self.cancel_plan(settled)
        self.voided = False
        self.chance = 0.0
        self.graph.end_window(settled)

    def reset(self, settled: Settlement) -> None:
        """Give up all that is stored."""
        self.skip(settled)
        self.graph.give_up_root(settled)

    def order(self, packet: Packet | None, quote: Quote, bid: Bid, chance: float) -> None:
        self.planned = packet
        self.quote = quote
        self.bid = bid
        self.chance = chance
        self.voided = False

    def root_to_resend(
        self, is_worth_it: bool, rates: list[float] | None, settled: Settlement
    ) -> Packet | None:
        """The packet to retransmit, if any. A root that is passed over is given up."""
        graph = self.graph
        if (root := graph.due_for_retransmission()) is None:
            return None
        is_sendable = rates is None or root.rate in rates
        if is_worth_it and is_sendable and graph.root_failures < MAX_ROOT_FAILURES:
            return root
        graph.give_up_root(settled)
        return None
