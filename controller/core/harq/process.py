"""One of the PU's ARQ or HARQ processes, as far as the SU can tell. All transitions are here.

event                                      leads to
a grant                                    granted
a try with an ACK, or a NACK               acked, or nacked
a granted try without feedback             waiting
new data, or silence, while it waits       acked
a repeat while it waits                    nacked
a failed last try, an unheard one, none    unknown
"""

from dataclasses import dataclass
from typing import Final, Literal

from controller.core.guard.records import Try
from controller.core.report import Feedback
from controller.core.settings import MAX_ARQ_DEADLINE, MAX_LANES

Phase = Literal["unknown", "granted", "waiting", "nacked", "acked"]
MOST_NAMED: Final = 256  # processes of named phones that a link follows at a time


def process_key(pu_id: int | None, number: int) -> int:
    """One number for a phone's own process."""
    return -1 - number if pu_id is None else pu_id * MAX_LANES + number


@dataclass(slots=True)
class Process:
    phase: Phase = "unknown"
    tries: int = 0  # of its present packet; an upper bound unless `is_exact`
    is_exact: bool = True
    pu_id: int | None = None  # of its phone
    # Only grants set these.
    number: int = 0  # that a named phone has for it
    granted_slot: int = -1
    rate: float | None = None
    last_try: Try | None = None
    may_be_last: bool = False  # of its packet, in a cell whose deadline was not given

    def has_ended(self) -> bool:
        """Whether the packet of its last try is known not to come again."""
        used_all_tries = self.last_try is not None and self.is_exact and self.tries == 0
        return self.phase == "acked" or used_all_tries

    def on_feedback(self, feedback: Feedback, deadline: int | None) -> None:
        """Its slot has passed, and `y_p` is all that will ever be told of it."""
        if feedback == "nack":
            self._count_try(deadline, otherwise="nacked")
        elif feedback == "unknown":
            self.on_unseen_slots(1)
        elif feedback == "idle" and deadline is not None:
            self.phase = "unknown"  # the count goes on, or a PU that waits would never drop
        else:
            self.phase = "acked" if feedback == "ack" else "unknown"
            self.tries = 0
            self.is_exact = True

    def on_granted_try(self, tried: Try, deadline: int | None) -> None:
        """Its slot has passed. New data follows a last try whether that arrived or not."""
        self.last_try = tried
        if tried.feedback == "unknown":
            self._count_try(deadline, otherwise="waiting")
        else:
            self.on_feedback(tried.feedback, deadline)

    def on_fate(self, *, acked: bool) -> Try:
        """The grants have told how the try that was waiting went. Return it, with that feedback."""
        assert self.phase == "waiting" and self.last_try is not None
        self.phase = "acked" if acked else "nacked"
        return self.last_try.judged("ack" if acked else "nack", self.last_try.sight)

    def on_grant(self, *, slot: int, is_new: bool, rate: float | None) -> None:
        self.phase = "granted"
        self.granted_slot = slot
        if is_new:
            self.tries = 0
            self.is_exact = True
            self.rate = rate
        elif rate is not None:
            self.rate = rate

    def on_unseen_slots(self, slots: int) -> None:
        """So many slots that may have been its own went by, and nobody knows how."""
        self.phase = "unknown"
        self.lose_count(slots)

    def lose_count(self, tries: int = MAX_ARQ_DEADLINE) -> None:
        """It may have made up to so many more tries."""
        self.tries = min(self.tries + tries, MAX_ARQ_DEADLINE)
        self.is_exact = False

    def _count_try(self, deadline: int | None, otherwise: Phase) -> None:
        self.tries += 1
        if deadline is None or self.tries < deadline:
            self.phase = otherwise
            return
        self.phase = "unknown"
        # With an inexact count the deadline could fall on any try from here to the next ACK.
        if self.is_exact:
            self.tries = 0
