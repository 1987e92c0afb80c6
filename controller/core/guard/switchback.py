"""What the PU goes on losing after a collision, by a switchback experiment with washout.

A PU that lowers its rate or backs off is as if alone again after `pu_recovery_s`. So what it gets
in a cycle's control block stands for what it would have got in the other three. What it lacks
there, beyond the direct loss, is the cycle's shortfall.
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.records import Block, Try
from controller.core.guard.timetable import cycle_slots, slots_in
from controller.core.settings import Settings

# A PU that neither pauses nor changes its rate for so long, and for two cycles, is not reacting.
STEADY_S: Final = 20.0


@dataclass(slots=True)
class Cycle:
    exposed_slots: int = 0
    exposed_bits: float = 0.0  # that the PU got, or lost directly
    control_slots: int = 0
    control_bits: float = 0.0
    exposure: float = 0.0

    @property
    def shortfall(self) -> float:
        """What the exposed slots lack against the control block's mean.

        >>> Cycle(exposed_slots=30, exposed_bits=50, control_slots=10, control_bits=20).shortfall
        10.0
        """
        return self.control_bits / self.control_slots * self.exposed_slots - self.exposed_bits


@dataclass(slots=True)
class Switchback:
    slots_left: int = 0  # for which it runs on, unless the PU pauses or changes its rate again
    has_changed: bool = False  # the PU has, since `slots_left` was set
    last_rate: float | None = None  # of the PU's last try
    was_busy: bool = False  # the PU sent in the last slot
    block: Block | None = None  # of that slot
    cycle: Cycle = field(default_factory=Cycle)

    def on_slot(self, tried: Try, settings: Settings) -> Cycle | None:
        """Take the slots in the order of the air. Return a cycle that has just been measured."""
        is_busy = tried.feedback != "idle"
        if self.was_busy and not is_busy:
            self.has_changed = True
        if is_busy and tried.pu_rate and tried.pu_rate != self.last_rate:
            self.has_changed = self.has_changed or self.last_rate is not None
            self.last_rate = tried.pu_rate
        self.was_busy = is_busy
        if self.slots_left:
            self.slots_left -= 1
        if self.has_changed and not self.slots_left:
            self.slots_left = max(slots_in(STEADY_S, settings), 2 * cycle_slots(settings))
            self.has_changed = False
        has_ended = self.block == "control" and tried.quote.block != "control"
        self.block = tried.quote.block
        if not has_ended:
            return None
        ended = self.cycle
        self.cycle = Cycle()
        # Without exposure nothing was lost, and the shortfall would be mere noise.
        return ended if ended.control_slots and ended.exposure else None

    def on_try(self, tried: Try, *, bits: float, exposure: float) -> None:
        cycle = self.cycle
        cycle.exposure += exposure
        if tried.sight == "missed":
            return
        if tried.quote.block == "control":
            cycle.control_slots += 1
            cycle.control_bits += bits
        elif tried.quote.is_our_turn:  # in other turns, only that link knows the direct loss
            cycle.exposed_slots += 1
            cycle.exposed_bits += bits
