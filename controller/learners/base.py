"""What a link asks of a learner."""

from msgspec import Struct

from controller.chain.graph import Graph
from controller.chain.observation import Observation, Outlook, Try
from controller.chain.policy import send_probability
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig
from controller.pu.monitor import PuMonitor
from controller.units import nearest

# Once R_s is below this share of a root's rate, patience depends on what is at stake.
OUTDATED = 0.9
FAILURES_PER_PACKET_AT_STAKE = 2


def is_worth_patience(graph: Graph, rate: float, outdated: float = OUTDATED) -> bool:
    if graph.root is None or rate >= outdated * graph.root.rate:
        return True
    return graph.root_failures < FAILURES_PER_PACKET_AT_STAKE * (1 + len(graph.behind_root.packets))


class Learner(Struct, gc=False, tag_field="kind"):
    """Fields hold only what was learned; settings are passed in, because they can change."""

    nu: float = 0.0
    r_s: float = 0.0

    def configure(self, config: LinkConfig) -> None:
        """Take note of new settings."""

    def account(self, seen: Try, pu: PuMonitor, config: LinkConfig) -> None:
        """Learn how the PU fared in a slot, which `pu` has counted. With grants, that is later."""

    def learn(
        self, seen: Observation, pu: PuMonitor, decoders: Decoders, config: LinkConfig
    ) -> None:
        """Learn how the SU fared in the slot just reported."""

    def chance(self, graph: Graph, outlook: Outlook, pu: PuMonitor, budget: float) -> float:
        """Of sending in the coming slot."""
        return send_probability(self.nu, *graph.state())

    def offer(
        self, graph: Graph, outlook: Outlook, rates: list[float] | None
    ) -> tuple[float, bool]:
        """The rate for a new packet, and whether the root is worth a resend instead."""
        rate = nearest(self.r_s, rates)
        return rate, is_worth_patience(graph, rate)

    def is_resting(self) -> bool:
        return False

    def pu_loss(self, pu: PuMonitor) -> tuple[float, float] | None:
        """The PU's recent loss in bits and its standard error, as far as this learner knows."""
        return pu.loss
