"""The ways to choose the access level ν and the rate R_s."""

from controller.config import LearnerName
from controller.learners.adaptive.learner import AdaptiveLearner
from controller.learners.custom import CustomLearner
from controller.learners.fixed import FixedLearner
from controller.learners.paper import PaperLearner

AnyLearner = AdaptiveLearner | CustomLearner | PaperLearner | FixedLearner

LEARNERS: dict[LearnerName, type[AnyLearner]] = {
    "adaptive": AdaptiveLearner,
    "paper": PaperLearner,
    "fixed": FixedLearner,
    "custom": CustomLearner,
}
