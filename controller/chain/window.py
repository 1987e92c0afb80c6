"""Where the PU's ARQ windows end, as far as the SU can tell."""

from dataclasses import dataclass

from controller.config import MAX_ARQ_DEADLINE
from controller.report import Feedback


@dataclass(slots=True)
class ArqWindow:
    attempts: int = 0  # times the PU has sent its present packet; an upper bound unless `exact`
    exact: bool = True

    def may_be_last(self, deadline: int | None) -> bool:
        """Whether the PU may give its packet up after the next try."""
        return deadline is not None and self.attempts + 1 >= deadline

    def may_have_ended(self, feedback: Feedback, deadline: int | None) -> bool:
        """Count one slot, and say whether the next may carry another PU packet."""
        if feedback == "unknown":
            self.skip(1)
            return True
        if feedback != "nack":
            self.attempts, self.exact = 0, True
            return True
        self.attempts += 1
        if deadline is None or self.attempts < deadline:
            return False
        # With an inexact count the deadline could fall on any slot from here to the next ACK.
        if self.exact:
            self.attempts = 0
        return True

    def skip(self, slots: int = MAX_ARQ_DEADLINE) -> None:
        """Count slots whose feedback nobody heard."""
        self.attempts, self.exact = min(self.attempts + slots, MAX_ARQ_DEADLINE), False
