"""Whether the PU pauses longer after a failure than after a success.

Backoff makes a PU's goodput so erratic that rests alone take long to tell it from bursty
traffic. Its own NACKs give it away within a hundred packets, and at no cost.
"""

import math

from msgspec import Struct, field

from controller.report import Feedback

MEMORY = 1000  # packets
CLEARLY_LONGER = 0.2  # in the logarithm of the gap, beyond three standard errors


class Pauses(Struct):
    # Each list is indexed by whether the packet before the gap got an ACK.
    log_gaps: list[float] = field(default_factory=lambda: [0.0, 0.0])  # running means
    counts: list[int] = field(default_factory=lambda: [0, 0])
    acked: bool = True
    gap: int = 1  # slots since the PU last sent

    @property
    def grow_after_failures(self) -> bool:
        error = math.sqrt(sum(1 / (count + 1) for count in self.counts))
        return self.log_gaps[0] - self.log_gaps[1] > CLEARLY_LONGER + 3 * error

    def observe(self, feedback: Feedback) -> None:
        if feedback == "idle":
            self.gap += 1
            return
        index = self.acked
        self.counts[index] += self.counts[index] < MEMORY
        self.log_gaps[index] += (math.log(self.gap) - self.log_gaps[index]) / self.counts[index]
        self.acked, self.gap = feedback == "ack", 1
