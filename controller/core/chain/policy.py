"""The optimal access policy, which has one parameter; and when a root is worth a resend."""

from typing import Final

from controller.core.chain.graph import Graph
from controller.core.decision import CdState

# Once R_s is below this share of a root's rate, patience depends on what is at stake.
OUTDATED: Final = 0.9
FAILURES_PER_PACKET_AT_STAKE: Final = 2


def send_probability(nu: float, state: CdState, waiting: int) -> float:
    """How likely the SU is to send, at access level ν.

    Up to ν = 1 it sends only where the PU's packet can be cancelled. Above 1 it also
    starts chains. A chain under way is always fed.

    >>> send_probability(1.25, "known", 0), send_probability(1.25, "unknown", 0)
    (1.0, 0.25)
    """
    if state == "known":
        return nu if nu < 1.0 else 1.0
    if state == "unknown" and waiting == 0:
        return nu - 1.0 if nu > 1.0 else 0.0
    return 1.0


def is_worth_patience(graph: Graph, rate: float, outdated: float = OUTDATED) -> bool:
    if graph.root is None or rate >= outdated * graph.root.rate:
        return True
    return graph.root_failures < FAILURES_PER_PACKET_AT_STAKE * (1 + len(graph.behind_root.packets))
