"""A user's own policy. It says whether to send and at which rate; the guard has the last word."""

import logging
import reprlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

from controller.chain.graph import Graph
from controller.chain.observation import Bid, Wish
from controller.config import MAX_RATE
from controller.decision import CdState
from controller.learners.adaptive.learner import AdaptiveLearner
from controller.maths.units import nearest
from controller.report import Report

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
    attempt: int = 1  # which try of its packet the PU will make, counted from 1


Policy = Callable[[View], float | None]


class CustomLearner(AdaptiveLearner, tag="custom"):
    """`adaptive` goes on learning, so that the policy can lean on it."""

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        advised, is_worth_a_resend = super().offer(graph, bid, rates)
        rate = nearest(bid.wish, rates) if isinstance(bid.wish, float) else advised
        return rate, is_worth_a_resend


def wish_for(rate: object) -> Wish:
    """For what a policy returned."""
    if rate is None:
        return "policy"
    if isinstance(rate, bool) or not isinstance(rate, float | Real):
        raise TypeError(f"it returned {reprlib.repr(rate)}, not a rate or None")
    if not 0 < float(rate) <= MAX_RATE:
        raise ValueError(f"it returned {rate}; a rate is above 0 and at most {MAX_RATE:g}")
    return float(rate)


class Adviser:
    """Asks a policy, and keeps its failures from the link. It is never stored."""

    def __init__(self, policy: Policy | None = None) -> None:
        self.policy = policy
        self.failures = 0
        self.is_set_aside = False  # it once took too long
        self.cause = "the link was given no policy" if policy is None else ""  # of the last one

    def passes_on(self, error: BaseException) -> bool:
        """Whether it is meant for the program, and no failure of the policy's."""
        return isinstance(error, KeyboardInterrupt)

    def ask(self, view: View) -> Wish:
        if self.policy is None:
            return "no_policy"
        try:
            return wish_for(self.policy(view))
        except BaseException as error:
            if self.passes_on(error):
                raise
            self.failures += 1
            self.cause = _described(error)
            if self.failures.bit_count() == 1:  # ever more seldom
                log.exception("the policy has failed %d time(s); the SU stays idle", self.failures)
            return "policy_failed"


def _described(error: BaseException) -> str:
    """As text that any encoder takes, even if the error cannot describe itself."""
    text = "".join(traceback.format_exception_only(error)).strip()
    return text[:300].encode("utf-8", "backslashreplace").decode()
