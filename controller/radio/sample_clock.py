"""A count of samples that only runs forward, from timestamps that may do anything."""

from controller.radio.frame import FRAME
from controller.radio.sync import LOST_SLOTS

_LONGEST_GAP = LOST_SLOTS * FRAME  # one as long makes every program look for the slots anew


class SampleClock:
    def __init__(self) -> None:
        self.next = 0  # our time for the next sample
        self.offset = 0  # our time less the device's
        self.jumps = 0
        self._has_begun = False
        self._doubted: int | None = None  # by how much the last timestamp was off

    def place(self, stamp: int | None, count: int, *, after_overflow: bool) -> int:
        """Our time for a block. An odd timestamp counts only once the next one bears it out."""
        if stamp is not None and not self._has_begun:
            self.offset = -stamp
            self._has_begun = True
        surprise = 0 if stamp is None else stamp + self.offset - self.next
        if abs(surprise) <= 1:  # a time in nanoseconds is rounded
            surprise = 0
        is_gap = 0 < surprise < _LONGEST_GAP
        doubted = self._doubted
        self._doubted = None
        if surprise and not (is_gap and after_overflow) and not self._agrees(surprise, doubted):
            self._doubted = surprise
        elif is_gap:
            self.next += surprise
        elif surprise:
            self.next += _LONGEST_GAP
            self.jumps += 1
            self.offset += _LONGEST_GAP - surprise
        self.next += count
        return self.next - count

    @staticmethod
    def _agrees(surprise: int, doubted: int | None) -> bool:
        return doubted is not None and 0 <= surprise - doubted < _LONGEST_GAP
