"""What a link asks of a learner. Events change its state; `bid` and `offer` do not."""

from msgspec import Struct

from controller.chain.graph import Graph
from controller.chain.observation import Bid, Observation
from controller.chain.policy import is_worth_patience, send_probability
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig
from controller.maths.units import nearest
from controller.pu.records import Quote, Try

LOWEST_RATE = 0.01  # bit/s/Hz; the paper's R_s starts at 0, at which nothing can be sent


class Learner(Struct, gc=False, tag_field="kind"):
    """Fields hold only what was learned; settings are passed in, because they can change."""

    nu: float = 0.0
    r_s: float = 0.0

    def bid(self, graph: Graph, quote: Quote, config: LinkConfig) -> Bid:
        """How much it would like to send in the coming slot."""
        return Bid(chance=send_probability(self.nu, *graph.state()))

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        """The rate for a new packet, and whether the root is worth a resend instead."""
        rate = nearest(max(self.r_s, LOWEST_RATE), rates)
        return rate, is_worth_patience(graph, rate)

    def on_settings(self, config: LinkConfig) -> None: ...

    def on_bid(self, bid: Bid, quote: Quote, config: LinkConfig) -> None: ...

    def on_slot(self, seen: Observation, decoders: Decoders, config: LinkConfig) -> None:
        """Learn how the SU fared in the slot just reported."""

    def on_try(self, tried: Try, config: LinkConfig) -> None:
        """Learn how the PU fared in a slot. With grants, that comes later."""

    def on_lower_budget(self) -> None: ...
