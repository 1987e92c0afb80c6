"""The stochastic gradient descent of Michelusi's Section V."""

import math
from dataclasses import dataclass
from typing import Final

from controller.core.chain.crc_results import Decoders
from controller.core.chain.observation import Observation
from controller.core.guard.records import Try
from controller.core.learners.base import Learner
from controller.core.maths.units import clip
from controller.core.settings import Settings

# The one departure from the paper: beyond this, R_s·2^R_s overflows a float.
_MAX_RATE: Final = 1000.0


@dataclass(slots=True)
class PaperLearner(Learner):
    """From ν = R_s = 0:

    ν   ← clip(ν + β (R_p·[ACK] − T_P,min), 0, 2)
    R_s ← max(R_s + β a_S (γs − ln 2·R_s·2^R_s), 0)

    Behind the guard, T_P,min is what the PU gets alone, less what the budget allows. R_p is then
    counted in the PU's usual packets, as all of the guard's amounts are.
    """

    kind: str = "paper"
    steps: int = 0

    def on_try(self, tried: Try, settings: Settings) -> None:
        self.steps += 1
        rate = settings.pu_rate
        least = settings.pu_min_throughput
        if rate is None or least is None:
            rate = tried.pu_rate / tried.quote.packet if tried.pu_rate else 1.0
            least = _alone(tried, rate) - tried.quote.allowance
        elif tried.feedback == "idle":
            return
        got = rate if tried.feedback == "ack" else 0.0
        self.nu = clip(self.nu + self._step(settings) * (got - least), 0.0, 2.0)

    def on_slot(self, seen: Observation, decoders: Decoders, settings: Settings) -> None:
        if seen.tried.sent and seen.snr is not None:
            gradient = seen.snr - math.log(2) * self.r_s * 2.0**self.r_s
            self.r_s = clip(self.r_s + self._step(settings) * gradient, 0.0, _MAX_RATE)

    def _step(self, settings: Settings) -> float:
        return settings.step_size / (
            max(self.steps, 1) if settings.step_schedule == "harmonic" else 1
        )


def _alone(tried: Try, rate: float) -> float:
    """What the PU gets in this slot without the SU. Its mean would make ν three times as noisy."""
    if tried.sent and tried.feedback != "idle":
        return rate * tried.quote.prediction.alone
    return rate if tried.feedback == "ack" else 0.0
