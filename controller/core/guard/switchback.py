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
MOST_UNRATED: Final = 200  # tries in a row without a rate. Then a change of it would go unseen.


@dataclass(slots=True)
class Cycle:
    exposed_slots: int = 0
    exposed_bits: float = 0.0  # that the PU got, or lost directly
    control_slots: int = 0
    control_bits: float = 0.0
    exposure: float = 0.0
    steady_exposure: float = 0.0  # the part of it that fell on phones whose rate never changes
    slots: int = 0
    tries: int = 0
    has_adapted: bool = False  # the PU has changed its rate

    @property
    def seen_exposure(self) -> float:
        """The part whose cost the shortfall shows.

        An outer loop steps once for each try. With a try in one slot of five, it makes only a
        fifth of its recovery in a washout. Phones that keep their rate must not dilute its cost.
        """
        if not self.has_adapted:
            return self.exposure
        return (self.exposure - self.steady_exposure) * self.tries / max(self.slots, 1)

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
    adapts: bool = False  # it has ever changed its rate
    last_rate: float | None = None  # of the PU's last try that gave one
    unrated: int = MOST_UNRATED  # tries since then
    was_busy: bool = False  # the PU sent in the last slot
    block: Block | None = None  # of that slot
    cycle: Cycle = field(default_factory=Cycle)

    @property
    def knows_rate(self) -> bool:
        return self.unrated < MOST_UNRATED

    def on_slot(self, tried: Try, earlier_rate: float | None, settings: Settings) -> Cycle | None:
        """Take the slots in the order of the air. Return a cycle that has just been measured.

        `earlier_rate` is the last one of the same phone, since two phones may well differ.
        """
        is_busy = tried.feedback != "idle"
        if is_busy:
            self._note_rate(tried.pu_rate, earlier_rate)
        elif self.was_busy:
            self.has_changed = True
        self.was_busy = is_busy
        if self.slots_left:
            self.slots_left -= 1
        if self.has_changed and not self.slots_left:
            self.slots_left = _steady_slots(settings)
            self.has_changed = False
        if tried.quote.block is not None:
            self.cycle.slots += 1
            if is_busy:
                self.cycle.tries += 1
        has_ended = self.block == "control" and tried.quote.block != "control"
        self.block = tried.quote.block
        if not has_ended:
            return None
        ended = self.cycle
        self.cycle = Cycle()
        # Without exposure nothing was lost, and the shortfall would be mere noise.
        return ended if ended.control_slots and ended.seen_exposure else None

    def on_try(self, tried: Try, *, bits: float, exposure: float, is_steady: bool) -> None:
        cycle = self.cycle
        cycle.exposure += exposure
        if is_steady:
            cycle.steady_exposure += exposure
        if tried.sight == "missed":
            return
        if tried.quote.block == "control":
            cycle.control_slots += 1
            cycle.control_bits += bits
        elif tried.quote.is_our_turn:  # in other turns, only that link knows the direct loss
            cycle.exposed_slots += 1
            cycle.exposed_bits += bits

    def on_settings(self, old: Settings, new: Settings) -> None:
        if cycle_slots(new) != cycle_slots(old):
            self.slots_left = min(self.slots_left, _steady_slots(new))
            self.cycle = Cycle()  # its control block might have no washout before it

    def _note_rate(self, rate: float | None, earlier_rate: float | None) -> None:
        if not rate:
            self.unrated += 1
            return
        if earlier_rate is not None and rate != earlier_rate:
            self.has_changed = True
            self.adapts = True
            self.cycle.has_adapted = True
        self.last_rate = rate
        self.unrated = 0


def _steady_slots(settings: Settings) -> int:
    return max(slots_in(STEADY_S, settings), 2 * cycle_slots(settings))
