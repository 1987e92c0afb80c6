"""What a link asks of a learner."""

from typing import ClassVar

from msgspec import Struct

from controller.chain.observation import Observation
from controller.chain.policy import send_probability
from controller.chain.verdicts import Judge
from controller.config import LinkConfig
from controller.decision import CdState
from controller.pu.monitor import PuMonitor


class Learner(Struct, tag_field="kind"):
    """Fields hold only what was learned; settings are passed in, because they can change."""

    # A root is outdated once R_s falls below this share of its rate.
    rate_tolerance: ClassVar[float] = 0.9

    nu: float = 0.0
    r_s: float = 0.0

    def configure(self, config: LinkConfig) -> None:
        """Take note of new settings."""

    def learn(self, seen: Observation, pu: PuMonitor, judge: Judge, config: LinkConfig) -> None:
        """Update `nu` and `r_s` from one slot, which `pu` has already counted."""

    def send_probability(self, state: CdState, waiting: int, pu: PuMonitor) -> float:
        return send_probability(self.nu, state, waiting)

    def is_resting(self) -> bool:
        return False

    def pu_loss(self, pu: PuMonitor) -> float | None:
        """The PU's recent loss in bits, as far as this learner can know it."""
        return pu.loss
