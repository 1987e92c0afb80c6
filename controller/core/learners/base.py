"""What a link asks of a learner. Events change its state; `bid` and `offer` do not."""

from dataclasses import dataclass
from typing import Final

from controller.core.chain.crc_results import Decoders
from controller.core.chain.graph import Graph
from controller.core.chain.observation import Bid, Observation
from controller.core.chain.policy import is_worth_patience, send_probability
from controller.core.guard.records import Quote, Try
from controller.core.maths.units import nearest
from controller.core.settings import Settings

LOWEST_RATE: Final = 0.01  # bit/s/Hz; the paper's R_s starts at 0, at which nothing can be sent


@dataclass(slots=True)
class Learner:
    """Fields hold only what was learned; settings are passed in, because they can change."""

    kind: str = ""  # its name in the settings, and in a snapshot
    nu: float = 0.0
    r_s: float = 0.0

    def bid(self, graph: Graph, quote: Quote, settings: Settings) -> Bid:
        """How much it would like to send in the coming slot."""
        state, waiting = graph.state()
        return Bid(chance=send_probability(self.nu, state, waiting))

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        """The rate for a new packet, and whether the root is worth a resend instead."""
        rate = nearest(max(self.r_s, LOWEST_RATE), rates)
        return rate, is_worth_patience(graph, rate)

    def usual_rate(self, settings: Settings) -> float:
        """For new packets, or the nearest that the radio can send."""
        return nearest(self.r_s, settings.rates)

    def log_price(self) -> float | None:
        """Of the PU's loss, if it keeps one."""
        return None

    def on_settings(self, settings: Settings) -> None:
        pass

    def on_bid(self, bid: Bid, quote: Quote, settings: Settings) -> None:
        pass

    def on_slot(self, seen: Observation, decoders: Decoders, settings: Settings) -> None:
        """Learn how the SU fared in the slot just reported."""

    def on_try(self, tried: Try, settings: Settings) -> None:
        """Learn how the PU fared in a slot. With grants, that comes later."""

    def on_lower_budget(self) -> None:
        pass
