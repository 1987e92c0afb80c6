"""A link that follows stored orders, so that any learner comes to the same chains and labels."""

from typing import NamedTuple

from controller.chain.graph import Packet, Settlement
from controller.chain.lane import Lane
from controller.chain.observation import Bid, Wish
from controller.decision import Decision
from controller.learners.custom import Adviser, View
from controller.link import Link
from controller.report import Report


class Order(NamedTuple):
    """The part of a decision that the report alone does not settle."""

    label: int  # 0 if idle
    rate: float
    dropped: list[int]
    wish: Wish | None


class RecordedAdviser(Adviser):
    """Answers as the policy once did."""

    def __init__(self, wish: Wish | None) -> None:
        self._wish = wish or "no_policy"

    def ask(self, view: View) -> Wish:
        return self._wish


class ReplayedLink(Link):
    _order: Order

    def follow(self, report: Report, order: Order) -> Decision:
        """`step`, but bound by the order that was given."""
        self._order, self.adviser = order, RecordedAdviser(order.wish)
        return self.step(report)

    def _choose(
        self,
        lane: Lane,
        bid: Bid,
        chance: float,
        has_data: bool,
        settled: Settlement,
    ) -> Packet | None:
        order, root = self._order, lane.graph.root
        given = Packet(label=order.label, rate=order.rate)
        root_was_dropped = root is not None and root.label in order.dropped
        if not (order.label or root_was_dropped):
            return None
        if resent := lane.root_to_resend(given == root, None, settled):
            return resent
        self.state.last_label = max(order.label, self.state.last_label)
        return given if order.label else None
