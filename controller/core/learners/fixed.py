"""No learning: for a link planned in advance, and for checking the theory."""

from dataclasses import dataclass

from controller.core.learners.base import Learner
from controller.core.settings import Settings


@dataclass(slots=True)
class FixedLearner(Learner):
    kind: str = "fixed"

    def on_settings(self, settings: Settings) -> None:
        assert settings.nu is not None and settings.rate is not None  # the edge requires both
        self.nu = settings.nu
        self.r_s = settings.rate
