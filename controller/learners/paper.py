"""The stochastic gradient descent of Michelusi's Section V, as published."""

import math

from controller.chain.observation import Observation
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig
from controller.learners.base import Learner
from controller.maths.units import clip
from controller.pu.records import Try

# The one departure from the paper: beyond this, R_s·2^R_s overflows a float.
_MAX_RATE = 1000.0


class PaperLearner(Learner, tag="paper"):
    """From ν = R_s = 0:

    ν   ← clip(ν + β (R_p·[ACK] − T_P,min), 0, 2)
    R_s ← max(R_s + β a_S (γs − ln 2·R_s·2^R_s), 0)
    """

    steps: int = 0

    def on_try(self, tried: Try, config: LinkConfig) -> None:
        assert config.pu_rate is not None and config.pu_min_throughput is not None
        self.steps += 1
        if tried.feedback != "idle":
            got = config.pu_rate if tried.feedback == "ack" else 0.0
            surplus = got - config.pu_min_throughput
            self.nu = clip(self.nu + self._step(config) * surplus, 0.0, 2.0)

    def on_slot(self, seen: Observation, decoders: Decoders, config: LinkConfig) -> None:
        if seen.tried.sent and seen.snr is not None:
            gradient = seen.snr - math.log(2) * self.r_s * 2.0**self.r_s
            self.r_s = clip(self.r_s + self._step(config) * gradient, 0.0, _MAX_RATE)

    def _step(self, config: LinkConfig) -> float:
        return config.step_size / (max(self.steps, 1) if config.step_schedule == "harmonic" else 1)
