"""What the channel's owner can count too: the PU's tries, packets and drops, and the SU's airtime.

Whatever was not heard counts on the PU's side, as a failure.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, sqrt
from typing import Final

from controller.core.guard.records import Try
from controller.core.guard.runs import Runs
from controller.core.guard.timetable import window_slots
from controller.core.settings import Settings

MARKS: Final = 64  # in a window, however long it is
COARSEST: Final = 0.25  # the span between two marks before the window, as a share of their age


@dataclass(slots=True)
class PuCounts:
    slots: int = 0  # on air, including those that were never reported
    orders: int = 0  # to the SU, to send
    tries: int = 0
    acks: int = 0
    bits: float = 0.0  # that are known to have arrived
    drops: int = 0  # last tries without an ACK
    doubts: int = 0  # drops that may have gone unheard

    @property
    def packets(self) -> int:
        return self.acks + self.drops

    def copy(self) -> "PuCounts":
        return PuCounts(
            self.slots, self.orders, self.tries, self.acks, self.bits, self.drops, self.doubts
        )


def ratio_error(totals: list[tuple[float, float]]) -> float:
    """The standard error of a ratio of two running totals, by the method of batch means.

    >>> ratio_error([(0.0, 0.0), (1.0, 10.0), (4.0, 20.0), (5.0, 30.0), (8.0, 40.0)])
    0.05
    """
    whole = totals[-1][1] - totals[0][1]
    if not whole:
        return 0.0
    ratio = (totals[-1][0] - totals[0][0]) / whole
    squares = 0.0
    for earlier, later in pairwise(totals):
        residual = later[0] - earlier[0] - ratio * (later[1] - earlier[1])
        squares += residual * residual
    return sqrt(squares) / whole


@dataclass(slots=True)
class Meter:
    """A sliding window, in bounded state: the counts now, and at a few marks in the past.

    The window mostly begins between two marks. What is bad for the PU is then counted from the
    earlier one, and what is good for it from the later. Older marks are thinned as in an
    exponential histogram, and kept for a window that is made longer.
    """

    total: PuCounts = field(default_factory=PuCounts)
    runs: Runs = field(default_factory=Runs)
    marks: list[PuCounts] = field(default_factory=lambda: [PuCounts()])
    older: list[PuCounts] = field(default_factory=lambda: [PuCounts()])
    window: int = 1  # slots
    next_mark: int = 0  # the count of slots at which one is due
    # How far chance moves the window's values: one standard error, as of the last mark.
    throughput_error: float = 0.0
    drop_share_error: float = 0.0

    def on_slot(self, tried: Try, settings: Settings) -> None:
        if self.total.slots >= self.next_mark:
            self.mark(settings)
        self.total.slots += 1
        marks = self.marks
        while len(marks) > 1 and marks[1].slots <= self.total.slots - self.window:
            self._retire(marks.pop(0))
        self.runs.peak_under_su = 0
        if tried.feedback != "idle":
            self.runs.on_air(tried)

    def on_gap(self, *, slots: int, possible_drops: int) -> None:
        self.total.slots += slots
        self.total.doubts += possible_drops

    def on_try(self, tried: Try, number: int, rate: float, settings: Settings) -> None:
        """`number` is the try's, among those that this meter has seen on air."""
        total = self.total
        acked = tried.feedback == "ack"
        self.runs.on_fate(tried, number)
        if tried.sight == "missed":
            if settings.arq_deadline and tried.notice in ("missed", "free"):
                # It may have been the last try of a packet that the grants will pass as ACKed.
                total.doubts += 1
                total.bits -= rate
            return
        total.tries += 1
        if acked:
            total.acks += 1
        if tried.sight == "assumed":
            total.doubts += 1
        elif acked:
            total.bits += rate
        elif settings.arq_deadline and tried.attempt >= settings.arq_deadline:
            total.drops += 1

    def mark(self, settings: Settings) -> None:
        """Between two slots."""
        self.window = window_slots(settings)
        while self.older and self.marks[0].slots > self.total.slots - self.window:
            self.marks.insert(0, self.older.pop())
        spacing = ceil(self.window / MARKS)
        if self.total.slots >= self.marks[-1].slots + spacing:
            self.marks.append(self.total.copy())
        self.next_mark = self.marks[-1].slots + spacing
        if settings.has_window_limits:
            self._measure_errors()

    def assume_the_worst(self, settings: Settings) -> None:
        """Of a whole window: the SU sent in every slot, and the PU lost every packet."""
        slots = window_slots(settings)
        self.on_gap(slots=slots, possible_drops=slots)
        self.total.orders += slots

    def _measure_errors(self) -> None:
        """Of a whole window, also while the marks cover only a part of one."""
        scale = sqrt(self.span / self.window)
        bits = [(float(mark.bits), float(mark.slots)) for mark in self.marks]
        drops = [(float(mark.drops), float(mark.packets)) for mark in self.marks]
        self.throughput_error = scale * ratio_error(bits)
        self.drop_share_error = scale * ratio_error(drops)

    def _retire(self, mark: PuCounts) -> None:
        older = self.older
        older.append(mark)
        for index in range(len(older) - 2, 0, -1):
            later = older[index + 1].slots
            if later - older[index - 1].slots <= COARSEST * (self.total.slots - later):
                del older[index]

    @property
    def span(self) -> int:
        """The window's slots, or as many of them as the link has seen."""
        return min(self.total.slots - self.marks[0].slots, self.window)

    @property
    def orders(self) -> int:
        return self.total.orders - self.marks[0].orders

    @property
    def drop_share(self) -> float:
        earlier = self.marks[0]
        drops = self.total.drops - earlier.drops + self.total.doubts - earlier.doubts
        if not drops:
            return 0.0
        packets = self.total.acks - self._later.acks + self.total.drops - earlier.drops
        return drops / max(packets, drops)

    @property
    def throughput(self) -> float:
        return max(self.total.bits - self._later.bits, 0.0) / max(self.span, 1)

    @property
    def _later(self) -> PuCounts:
        """The first mark that lies within the window."""
        if self.marks[0].slots >= self.total.slots - self.window:
            return self.marks[0]
        return self.marks[1] if len(self.marks) > 1 else self.total
