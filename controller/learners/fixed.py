"""No learning: for a link planned in advance, and for checking the theory."""

from controller.config import LinkConfig
from controller.learners.base import Learner


class FixedLearner(Learner, tag="fixed"):
    def on_settings(self, config: LinkConfig) -> None:
        assert config.nu is not None and config.rate is not None  # LinkConfig requires both
        self.nu = config.nu
        self.r_s = config.rate
