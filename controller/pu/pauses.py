"""When the PU sends: whether its pause will go on, and whether its NACKs make pauses longer.

Backoff makes a PU's goodput so erratic that rests alone take long to tell it from bursty
traffic. Its own NACKs give it away within a hundred packets, and at no cost.
"""

import math
from dataclasses import dataclass, field

from controller.chain.observation import GRANTED, UNGRANTED
from controller.pu.harm import MEMORY
from controller.report import Feedback
from controller.units import octave

CLEARLY_LONGER = 0.2  # in the logarithm of the gap, beyond three standard errors


@dataclass(slots=True)
class Pauses:
    # These two are indexed by whether the packet before the gap got an ACK.
    log_gaps: list[float] = field(default_factory=lambda: [0.0, 0.0])  # running means
    counts: list[int] = field(default_factory=lambda: [0, 0])
    has_paused: bool = False
    acked: bool = True
    gap: int = 1  # slots since the PU last sent
    # And these by the octave of the gap so far, or by what a grant said.
    activity: list[float] = field(default_factory=lambda: [1.0] * (UNGRANTED + 1))
    samples: list[int] = field(default_factory=lambda: [0] * (UNGRANTED + 1))

    @property
    def grow_after_failures(self) -> bool:
        error = math.sqrt(sum(1 / (count + 1) for count in self.counts))
        return self.log_gaps[0] - self.log_gaps[1] > CLEARLY_LONGER + 3 * error

    def context(self) -> int:
        return octave(self.gap) if self.has_paused else 0

    def observe(self, feedback: Feedback, context: int) -> None:
        if feedback != "idle" and not self.has_paused:
            return
        self.has_paused = True
        self.samples[context] += self.samples[context] < MEMORY
        error = (feedback != "idle") - self.activity[context]
        self.activity[context] += error / (self.samples[context] + 1)
        if context >= GRANTED:  # such tries are concluded out of order
            return
        if feedback == "idle":
            self.gap += 1
            return
        index = self.acked
        self.counts[index] += self.counts[index] < MEMORY
        self.log_gaps[index] += (math.log(self.gap) - self.log_gaps[index]) / self.counts[index]
        self.acked, self.gap = feedback == "ack", 1
