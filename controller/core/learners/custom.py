"""The learner beside a user's own policy, which says whether to send and at which rate."""

from dataclasses import dataclass

from controller.core.chain.graph import Graph
from controller.core.chain.observation import Bid
from controller.core.learners.adaptive.learner import AdaptiveLearner
from controller.core.maths.units import nearest


@dataclass(slots=True)
class CustomLearner(AdaptiveLearner):
    """`adaptive` goes on learning, so that the policy can lean on it."""

    kind: str = "custom"

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        advised, is_worth_a_resend = AdaptiveLearner.offer(self, graph, bid, rates)
        rate = nearest(bid.wish, rates) if isinstance(bid.wish, float) else advised
        return rate, is_worth_a_resend
