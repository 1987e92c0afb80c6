"""What a stretch of slots did to the PU, and an audit's bounded summaries of many stretches."""

import math
from collections import deque

import msgspec

from controller.pu.ledger import Books

_FEWEST_PACKETS = 20.0  # of the PU's, for a window's loss to mean anything
_MOST_POINTS = 240


class Mark(msgspec.Struct):
    """A link's counts at one moment."""

    time: float
    slots: int
    sent: int
    gaps: int
    books: Books


class Stretch(msgspec.Struct):
    start: float = 0.0
    end: float = 0.0
    slots: int = 0
    sent: int = 0
    alone: float = 0.0  # the packets that the PU would have got through
    allowed: float = 0.0
    visible: float = 0.0
    visible_variance: float = 0.0
    hidden: float = 0.0
    hidden_error: float = 0.0

    @classmethod
    def between(cls, first: Mark, last: Mark, budget: float) -> "Stretch":
        old, new = first.books, last.books
        visible, hidden = new.visible - old.visible, new.hidden - old.hidden
        alone = new.got - old.got + visible + hidden
        return cls(
            start=first.time,
            end=last.time,
            slots=last.slots - first.slots,
            sent=last.sent - first.sent,
            alone=alone,
            allowed=budget * alone,
            visible=visible,
            visible_variance=new.visible_variance - old.visible_variance,
            hidden=hidden,
            hidden_error=new.hidden_error - old.hidden_error,
        )

    @property
    def loss(self) -> float | None:
        return self.share(self.visible + self.hidden)

    @property
    def error(self) -> float | None:
        return self.share(math.sqrt(max(self.visible_variance, 0.0) + self.hidden_error**2))

    def share(self, packets: float) -> float | None:
        return packets / self.alone if self.alone > 0.0 else None

    def add(self, other: "Stretch", sign: int = 1) -> None:
        if not self.slots:
            self.start = other.start
        self.end = max(self.end, other.end)
        self.slots += sign * other.slots
        self.sent += sign * other.sent
        self.alone += sign * other.alone
        self.allowed += sign * other.allowed
        self.visible += sign * other.visible
        self.visible_variance += sign * other.visible_variance
        self.hidden += sign * other.hidden
        self.hidden_error += sign * other.hidden_error


class WorstWindow:
    def __init__(self, seconds: float) -> None:
        self.worst: Stretch | None = None
        self._seconds, self._sum, self._parts = seconds, Stretch(), deque[Stretch]()

    def add(self, part: Stretch) -> None:
        window, parts = self._sum, self._parts
        parts.append(part)
        window.add(part)
        while len(parts) > 1 and part.end - parts[1].start >= self._seconds:
            window.add(parts.popleft(), -1)
        window.start, window.end = parts[0].start, part.end
        is_whole = self._seconds <= window.end - window.start < 2 * self._seconds
        is_worse = self.worst is None or (window.loss or 0.0) > (self.worst.loss or 0.0)
        if is_whole and is_worse and window.alone >= _FEWEST_PACKETS:
            self.worst = msgspec.structs.replace(window)


class Series:
    """The whole span in a few hundred stretches, which merge in pairs as it grows."""

    def __init__(self) -> None:
        self.points: list[Stretch] = []
        self.seconds = 1.0

    def add(self, part: Stretch) -> None:
        self._append(part)
        if len(self.points) > _MOST_POINTS:
            points, self.points, self.seconds = self.points, [], 2 * self.seconds
            for point in points:
                self._append(point)

    def _append(self, part: Stretch) -> None:
        if not self.points or abs(part.start - self.points[-1].start) >= self.seconds:
            self.points.append(Stretch())
        self.points[-1].add(part)
