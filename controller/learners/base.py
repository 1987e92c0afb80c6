"""What a link asks of a learner. Events change its state; `bid` and `offer` do not."""

from msgspec import Struct

from controller.chain.graph import Graph
from controller.chain.observation import Bid, Observation, Outlook, Try
from controller.chain.policy import is_worth_patience, send_probability
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig
from controller.pu.guard import Guard
from controller.units import nearest


class Learner(Struct, gc=False, tag_field="kind"):
    """Fields hold only what was learned; settings are passed in, because they can change."""

    nu: float = 0.0
    r_s: float = 0.0

    def bid(self, graph: Graph, outlook: Outlook, guard: Guard) -> Bid:
        """How much it would like to send in the coming slot."""
        return Bid(chance=send_probability(self.nu, *graph.state()))

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        """The rate for a new packet, and whether the root is worth a resend instead."""
        rate = nearest(self.r_s, rates)
        return rate, is_worth_patience(graph, rate)

    def on_settings(self, config: LinkConfig) -> None: ...

    def on_bid(self, bid: Bid, outlook: Outlook, guard: Guard, budget: float) -> None: ...

    def on_slot(self, seen: Observation, decoders: Decoders, config: LinkConfig) -> None:
        """Learn how the SU fared in the slot just reported."""

    def on_try(self, tried: Try, config: LinkConfig) -> None:
        """Learn how the PU fared in a slot. With grants, that comes later."""

    def on_upset(self) -> None:
        """Collisions have suddenly got worse, or the budget is lower."""
