"""Learns which slots the PU's frame leaves empty, by minimum description length.

A frame takes one bit for each of its slots to write down. In return each of the PU's starts takes
fewer, since it falls in one of fewer slots. The frame that saves the most bits is believed.
"""

from dataclasses import dataclass, field
from math import log2
from typing import Final

LONGEST: Final = 160  # slots: a 5G frame of 10 ms has at most so many
SURE_BITS: Final = 30.0  # mere chance saves so many once in a billion times
FEWEST_TRIES: Final = 16  # before the first search
TRIES_KEPT: Final = 256


@dataclass(slots=True)
class Frame:
    is_used: list[bool] = field(default_factory=lambda: [True])  # for each slot of the frame
    tries: list[int] = field(default_factory=list)  # the slots of the latest
    tries_to_search: int = FEWEST_TRIES
    candidate: int = 0  # the length to weigh next, while a search is on

    def is_empty(self, slot: int) -> bool:
        return not self.is_used[slot % len(self.is_used)]

    def on_try(self, slot: int, *, tries_to_trust: int) -> None:
        if self.is_empty(slot):
            self.forget()
            self.tries_to_search = tries_to_trust
        self.tries.append(slot)
        if len(self.tries) > TRIES_KEPT:
            del self.tries[0]
        self.tries_to_search -= 1
        if self.tries_to_search <= 0:
            self.tries_to_search = len(self.tries)
            self.candidate = self.candidate or 2

    def on_pause(self) -> bool:
        """Weigh one length, so that no slot takes long. Return whether it is the new frame's."""
        if not self.candidate:
            return False
        is_used = [False] * self.candidate
        starts = 0  # the tries of one burst are no fresh evidence
        previous = -2
        for slot in self.tries:
            is_used[slot % self.candidate] = True
            if slot != previous + 1:
                starts += 1
            previous = slot
        saved_bits = starts * log2(_share(self.is_used) / _share(is_used))
        is_better = saved_bits > len(is_used) + SURE_BITS
        if is_better:
            self.is_used = is_used
        self.candidate = self.candidate + 1 if self.candidate < LONGEST else 0
        return is_better

    def forget(self) -> None:
        self.is_used = [True]
        self.tries = []
        self.candidate = 0


def _share(is_used: list[bool]) -> float:
    return is_used.count(True) / len(is_used)
