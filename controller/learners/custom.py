"""A user's own policy. It says whether to send and at which rate; the guard has the last word."""

import logging
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

from controller.chain.graph import Graph
from controller.chain.observation import Bid, Wish
from controller.config import MAX_RATE
from controller.decision import CdState
from controller.learners.adaptive.learner import AdaptiveLearner
from controller.report import Report
from controller.units import nearest

log = logging.getLogger("chaindec")


@dataclass(frozen=True, slots=True)
class View:
    """What a policy knows of the coming slot."""

    report: Report  # the last one
    delivered: float  # bit/s/Hz, in the packets that it brought
    state: CdState
    waiting: int
    is_repeat: bool  # the PU will repeat a packet
    # What `adaptive` makes of the slot.
    rate: float
    gain: float  # the bits to expect, as a multiple of the usual
    harm: float  # what a transmission will be charged, in usual packets of the PU's
    chance: float  # with which it would like to send; 0 where the guard forbids it
    credit: float  # such packets that the budget has saved; negative in debt


Policy = Callable[[View], float | None]


class CustomLearner(AdaptiveLearner, tag="custom"):
    """`adaptive` goes on learning, so that the policy can lean on it."""

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        advised, is_worth_a_resend = super().offer(graph, bid, rates)
        rate = nearest(bid.wish, rates) if isinstance(bid.wish, float) else advised
        return rate, is_worth_a_resend


class Adviser:
    """Asks a policy, and keeps its failures from the link. It is never stored."""

    def __init__(self, policy: Policy | None = None) -> None:
        self.policy, self.failures = policy, 0
        self.cause = "the link was given no policy" if policy is None else ""  # of the last one

    def ask(self, view: View) -> Wish:
        if self.policy is None:
            return "no_policy"
        try:
            rate: object = self.policy(view)
            if rate is None:
                return "policy"
            if isinstance(rate, bool) or not isinstance(rate, Real):
                raise TypeError(f"it returned {reprlib.repr(rate)}, not a rate or None")
            if not 0 < float(rate) <= MAX_RATE:
                raise ValueError(f"it returned {rate}; a rate is above 0 and at most {MAX_RATE:g}")
            return float(rate)
        except (Exception, SystemExit) as error:
            self.failures, self.cause = self.failures + 1, f"{type(error).__name__}: {error}"[:300]
            if self.failures.bit_count() == 1:  # ever more seldom
                log.exception("the policy has failed %d time(s); the SU stays idle", self.failures)
            return "policy_failed"
