"""One of the PU's ARQ processes, with the chain that the SU builds beside it."""

from collections.abc import Collection

from msgspec import Struct, field

from controller.chain.graph import Graph, Packet, Settlement
from controller.chain.outcome import Outcome
from controller.chain.window import ArqWindow
from controller.config import MAX_ARQ_DEADLINE
from controller.report import Feedback

# A root keeps its rate, so a hopeless one would block the lane for good.
MAX_ROOT_FAILURES = 64
# Once the learner has clearly lowered its rate, patience depends on what is at stake.
FAILURES_PER_PACKET_AT_STAKE = 2


class Lane(Struct):
    graph: Graph = field(default_factory=Graph)
    window: ArqWindow = field(default_factory=ArqWindow)
    planned: Packet | None = None  # what the radio was told to send in the lane's next slot
    send_probability: float = 0.0  # with which that was decided
    voided: bool = False  # the radio was told to send a packet that has since been settled
    withheld: bool = False  # the coin said send, but there was no data or the radio was late

    def apply(
        self,
        feedback: Feedback,
        outcome: Outcome,
        slot: int,
        capacity: int,
        deadline: int | None,
        settled: Settlement,
    ) -> None:
        """Apply a reported slot, in which the planned packet, if any, went on air."""
        graph = self.graph
        if feedback == "idle":
            # No interference is as good as cancelled interference, but it frees nothing stored.
            graph.end_window(settled)
            graph.pu_known = True
        if self.planned is None:
            graph.listen(outcome, settled)
        else:
            graph.send(self.planned, outcome, slot, capacity, settled)
            self.planned = None
        if self.window.may_have_ended(feedback, deadline):
            graph.end_window(settled)

    def correct(
        self, received: Collection[int] | None, pu_received: bool | None, settled: Settlement
    ) -> None:
        """Before a slot is applied, remove what its verdicts disprove."""
        graph = self.graph
        if graph.pu_known and pu_received is False:
            settled.false_repeats += 1
            graph.end_window(settled)
        if received is not None and pu_received and graph.pu_frees_root:
            # If that link did not hold, the root and its chain are still worth a resend.
            graph.pu_frees_root = graph.root is not None and graph.root.label in received
            settled.missing += not graph.pu_frees_root

    def release(self, received: Collection[int], settled: Settlement) -> None:
        """Let go of packets that the receiver has, although the graph did not expect them."""
        if self.planned is not None and self.planned.label in received:
            self.cancel_plan(settled)
            self.voided, self.withheld = True, False
        self.graph.give_up(received, settled)

    def cancel_plan(self, settled: Settlement) -> None:
        """The planned packet was not sent, or nobody knows what became of it."""
        if self.planned is not None and self.planned != self.graph.root:
            settled.dropped.append(self.planned)
        self.withheld = self.planned is not None
        self.planned, self.send_probability = None, 0.0

    def skip(self, slots: int, settled: Settlement) -> None:
        """Pass over slots of this lane that were never reported."""
        self.cancel_plan(settled)
        self.voided = False
        self.window.skip(slots)
        self.graph.end_window(settled)

    def reset(self, settled: Settlement) -> None:
        """The radio restarted: nothing is stored, and any number of slots went by."""
        self.skip(MAX_ARQ_DEADLINE, settled)
        self.graph.give_up_root(settled)

    def root_to_resend(
        self, rate: float, rates: list[float] | None, tolerance: float, settled: Settlement
    ) -> Packet | None:
        """The packet to retransmit, or None if a new one at `rate` is the better choice."""
        root = self.graph.due_for_retransmission()
        if root is None:
            return None
        patience = MAX_ROOT_FAILURES
        if rate < tolerance * root.rate:
            at_stake = 1 + len(self.graph.behind_root.packets)
            patience = min(patience, FAILURES_PER_PACKET_AT_STAKE * at_stake)
        if self.graph.root_failures >= patience or (rates and root.rate not in rates):
            self.graph.give_up_root(settled)
            return None
        return root
