"""The default learner. It is told only the PU's loss budget."""

from msgspec import field

from controller.config import LinkConfig
from controller.decision import CdState
from controller.learners.access import AccessLearner
from controller.learners.base import Learner
from controller.learners.observation import Observation
from controller.learners.rate import FIRST_RATE, RateLearner
from controller.learners.rest import Rests
from controller.legacy.monitor import PuMonitor


class AdaptiveLearner(Learner, tag="adaptive"):
    r_s: float = FIRST_RATE
    access: AccessLearner = field(default_factory=AccessLearner)
    rests: Rests = field(default_factory=Rests)
    rate: RateLearner = field(default_factory=RateLearner)

    def configure(self, config: LinkConfig) -> None:
        self.access.set_budget(config.max_pu_loss)
        self.nu = self.access.nu

    def learn(self, seen: Observation, pu: PuMonitor, config: LinkConfig) -> None:
        self.rests.learn(seen.sent, pu, config.max_pu_loss)
        self.access.learn(seen.sent, seen.withheld, pu)
        self.nu = self.access.nu
        self.learn_rate(seen, config)

    def learn_rate(self, seen: Observation, config: LinkConfig) -> None:
        self.r_s = self.rate.learn(seen, config.rates) or self.r_s

    def send_probability(self, state: CdState, waiting: int, pu: PuMonitor) -> float:
        return self.access.send_probability(self.nu, state, waiting, pu)

    def is_resting(self) -> bool:
        return self.rests.left > 0

    def pu_loss(self, pu: PuMonitor) -> float | None:
        measured = self.rests.reaction.loss
        return measured if self.rests.needed and measured is not None else pu.loss
