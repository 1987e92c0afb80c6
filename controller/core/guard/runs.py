"""The PU's failed tries in a row."""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.records import Try

MOST_WAITING: Final = 1024  # tries whose fate is known, behind one whose fate is not


@dataclass(slots=True)
class Runs:
    """With grants the fates come out of order, so each waits until all earlier ones are known."""

    made: int = 0  # tries so far, which numbers them
    last_relief: int = -1  # the latest that is known to have been ACKed, or left alone
    counted: int = 0
    waiting: dict[int, bool] = field(default_factory=dict)  # whether each later one was ACKed
    hit: list[int] = field(default_factory=list)  # the later ones in which this SU sent
    # Among the tries that are counted.
    present: int = 0  # failures since the last ACK
    longest: int = 0
    under_su: int = 0  # failures since the last try that was ACKed, or that this SU did not hit
    peak_under_su: int = 0  # the most of that in the last slot, which may have brought many fates

    @property
    def at_risk(self) -> int:
        """The latest tries in a row that may all have failed under some SU."""
        return self.made - 1 - self.last_relief

    @property
    def latest_under_su(self) -> int:
        """What `max_pu_failures` is a limit on."""
        return max(self.under_su, self.peak_under_su)

    def on_air(self, tried: Try) -> None:
        if tried.sent:
            self.hit.append(self.made)
        elif tried.quote.is_our_turn and tried.notice != "missed":
            self.last_relief = self.made
        self.made += 1

    def on_fate(self, tried: Try, number: int) -> None:
        if number == self.made:  # its report was lost
            self.on_air(tried)
        if not self.counted <= number < self.made:  # a second word on it
            return
        acked = tried.feedback == "ack"
        if acked and number > self.last_relief:
            self.last_relief = number
        if number == self.counted:
            self._count(acked)
        else:
            self.waiting[number] = acked
        while self.waiting and (self.counted in self.waiting or len(self.waiting) > MOST_WAITING):
            self._count(self.waiting.pop(self.counted, False))

    def _count(self, acked: bool) -> None:
        was_hit = bool(self.hit) and self.hit[0] == self.counted
        if was_hit:
            self.hit.pop(0)
        self.counted += 1
        self.present = 0 if acked else self.present + 1
        self.under_su = self.under_su + 1 if was_hit and not acked else 0
        if self.present > self.longest:
            self.longest = self.present
        if self.under_su > self.peak_under_su:
            self.peak_under_su = self.under_su
