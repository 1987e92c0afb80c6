"""The default learner. It is told only the PU's loss budget."""

from typing import ClassVar

from msgspec import field

from controller.chain.observation import Observation
from controller.chain.verdicts import Judge
from controller.config import LinkConfig
from controller.decision import CdState
from controller.learners.adaptive.access import AccessLearner
from controller.learners.adaptive.ladder import Ladder
from controller.learners.adaptive.rate import FIRST_RATE, RateLearner
from controller.learners.adaptive.rest import Rests
from controller.learners.base import Learner
from controller.pu.monitor import PuMonitor


class AdaptiveLearner(Learner, tag="adaptive"):
    rate_tolerance: ClassVar[float] = 0.95  # one rung of the ladder

    r_s: float = FIRST_RATE
    access: AccessLearner = field(default_factory=AccessLearner)
    ladder: Ladder = field(default_factory=Ladder)
    rests: Rests = field(default_factory=Rests)
    rate: RateLearner = field(default_factory=RateLearner)

    def configure(self, config: LinkConfig) -> None:
        self.access.set_budget(config.max_pu_loss)
        self.nu = self.access.nu

    def learn(self, seen: Observation, pu: PuMonitor, judge: Judge, config: LinkConfig) -> None:
        self.rests.learn(seen.sent, pu, config.max_pu_loss)
        self.access.learn(seen.sent, seen.withheld, pu)
        self.nu = self.access.nu
        if seen.decoded or seen.stranded or seen.rate:
            self.learn_rate(seen, judge, config)

    def learn_rate(self, seen: Observation, judge: Judge, config: LinkConfig) -> None:
        """By the SNR while that varies and predicts the verdicts, and else by successes alone."""
        is_judged = seen.rate > 0 and seen.outcome is not None
        if is_judged:
            self.ladder.count(seen.rate, 1, 0)
        for packet in seen.decoded:
            self.ladder.count(packet.rate, 0, 1)
        by_snr = self.rate.learn(seen, judge.su, judge.surprised, config.rates)
        if is_judged and (self.rate.level.is_steady or not judge.su.snr_is_usable):
            self.r_s = self.ladder.choose(self.r_s, config.rates)
        elif by_snr is not None:
            self.r_s = by_snr

    def send_probability(self, state: CdState, waiting: int, pu: PuMonitor) -> float:
        return self.access.send_probability(self.nu, state, waiting, pu)

    def is_resting(self) -> bool:
        return self.rests.left > 0

    def pu_loss(self, pu: PuMonitor) -> float | None:
        measured = self.rests.reaction.loss
        return measured if self.rests.needed and measured is not None else pu.loss
