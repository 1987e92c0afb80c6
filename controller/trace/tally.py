"""What a stretch of slots did to the PU, and how the limits stood."""

from dataclasses import dataclass, field

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from controller.core.guard.account import Books, Estimate
from controller.core.settings import Settings
from controller.trace.lines import Line

_SUMMED = (
    *("seconds", "slots", "sent", "unordered", "tries", "acks", "drops", "bits"),
    *("old_lasting", "old_error"),
)


class Stretch(Struct):
    start: float = 0.0  # by the clock
    end: float = 0.0
    seconds: float = 0.0  # on air: slots times their length
    slots: int = 0
    sent: int = 0
    unordered: int = 0
    tries: int = 0
    acks: int = 0
    drops: int = 0
    bits: float = 0.0
    books: Books = msgspec.field(default_factory=Books)
    # Format 1 summed the lasting loss and its error as it went. The first is in `books.direct`.
    old_lasting: float = 0.0
    old_error: float = 0.0

    @classmethod
    def between(cls, first: Line, last: Line, settings: Settings, is_old: bool) -> "Stretch":
        earlier = Books(*astuple(first.books)[:-1])
        books = Books(*astuple(last.books)[:-1]).since(earlier)
        old_lasting = books.charged if is_old else 0.0
        books.direct += old_lasting
        books.allowed = settings.max_pu_loss * (books.got + books.direct)
        return cls(
            start=first.time,
            end=last.time,
            seconds=(last.slots - first.slots) * settings.slot_ms / 1000.0,
            slots=last.slots - first.slots,
            sent=last.sent - first.sent,
            unordered=last.unordered - first.unordered,
            tries=last.pu.tries - first.pu.tries,
            acks=last.pu.acks - first.pu.acks,
            drops=last.pu.drops - first.pu.drops,
            bits=last.pu.bits - first.pu.bits,
            books=books,
            old_lasting=old_lasting,
            old_error=last.books.hidden_error - first.books.hidden_error,
        )

    @classmethod
    def of_all(cls, parts: list["Stretch"]) -> "Stretch":
        whole = cls()
        for part in parts:
            whole.add(part)
        return whole

    def add(self, other: "Stretch") -> None:
        if not self.slots:
            self.start = other.start
        self.end = other.end
        for name in _SUMMED:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.books = self.books.plus(other.books)

    @property
    def packets(self) -> int:
        return self.acks + self.drops

    def loss(self, cost: Estimate) -> Estimate | None:
        """`cost` is the lasting cost, as the whole span has measured it."""
        if self.old_error:
            return self.books.plus(Books(direct_variance=self.old_error**2)).loss(cost)
        return self.books.loss(cost)


@dataclass
class LimitRecord:
    """Of one limit at one value."""

    name: str
    limit: float
    worst: float | None = None
    worst_at: float = 0.0
    was_broken: bool = False
    sent_while_broken: int = 0  # slots
    _latest: float = field(default=0.0, repr=False)

    def note(self, line: Line, value: float) -> None:
        is_floor = self.name == "pu_floor"
        is_run = self.name == "max_pu_failures"
        is_broken = value < self.limit if is_floor else value > self.limit
        if is_run:
            is_broken = value >= self.limit
        if is_broken and line.decision and line.decision.a_s:
            self.sent_while_broken += 1
        self._latest = value
        if not (is_run or line.is_window_full):
            return
        self.was_broken = self.was_broken or is_broken
        if self.worst is None or (value < self.worst if is_floor else value > self.worst):
            self.worst = value
            self.worst_at = line.time

    @property
    def shown(self) -> float:
        """The worst over a whole window, or in a shorter trace, the value over all of it."""
        return self._latest if self.worst is None else self.worst
