"""What some slots did to the PU: differences of the link's own running counts."""

import pickle
import weakref
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from controller.core.guard.account import Books, Estimate
from controller.core.settings import Settings
from controller.trace.lines import Line

_MOST_IN_MEMORY = 100_000  # bytes


class Tally(Struct):
    start: float = 0.0  # by the clock
    end: float = 0.0
    seconds: float = 0.0  # of that, in which slots were reported
    slots: int = 0
    orders: int = 0
    sent: int = 0
    unseen: int = 0  # orders whose slot is not in the trace. Each counts as a lost packet.
    unordered: int = 0
    tries: int = 0
    acks: int = 0
    drops: int = 0
    bits: float = 0.0
    books: Books = msgspec.field(default_factory=Books)
    without_deadline: int = 0  # slots, in which no drop could be counted
    unmeasured: int = 0  # orders without a budget, whose cost no coin measured
    # Format 1 had no counts of the PU's, and summed the lasting loss and its error as it went.
    old_slots: int = 0
    old_lasting: float = 0.0  # this is in `books.direct` too
    old_error: float = 0.0

    @classmethod
    def between(
        cls, first: Line, last: Line, settings: Settings, *, orders: int, is_old: bool
    ) -> "Tally":
        earlier = Books(*astuple(first.books)[:-1])
        books = Books(*astuple(last.books)[:-1]).since(earlier)
        old_lasting = books.charged if is_old else 0.0
        books.direct += old_lasting
        books.allowed = settings.max_pu_loss * (books.got + books.direct)
        slots = last.slots - first.slots
        return cls(
            start=first.time,
            end=last.time,
            seconds=max(last.time - first.time, 0.0),
            slots=slots,
            orders=orders,
            sent=last.sent - first.sent,
            unordered=last.unordered - first.unordered,
            tries=last.pu.tries - first.pu.tries,
            acks=last.pu.acks - first.pu.acks,
            drops=last.pu.drops - first.pu.drops,
            bits=last.pu.bits - first.pu.bits,
            books=books,
            without_deadline=slots if settings.arq_deadline is None else 0,
            unmeasured=orders if settings.max_pu_loss >= 1.0 else 0,
            old_slots=slots if is_old else 0,
            old_lasting=old_lasting,
            old_error=last.books.hidden_error - first.books.hidden_error,
        )

    @classmethod
    def of_all(cls, parts: Iterable["Tally"]) -> "Tally":
        whole = cls()
        for part in parts:
            whole.add(part)
        return whole

    def add(self, other: "Tally") -> None:
        if not self.slots:
            self.start = other.start
        self.end = other.end
        for name in _SUMMED:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.books = self.books.plus(other.books)

    def lose(self, bits: float, settings: Settings) -> None:
        """At most so many. Two errors reach down to none, so that no bound can prove a breach."""
        self.books.direct += bits
        self.books.direct_variance += (bits / 2.0) ** 2
        self.books.allowed += settings.max_pu_loss * bits

    def loss(self, cost: Estimate) -> Estimate | None:
        """`cost` is the lasting cost, as a longer span has measured it."""
        if self.unmeasured:
            return None
        if self.old_error:
            return self.books.plus(Books(direct_variance=self.old_error**2)).loss(cost)
        return self.books.loss(cost)


_SUMMED = [name for name in Tally.__struct_fields__ if name not in ("start", "end", "books")]


class Seconds:
    """A tally for each of the clock's seconds. They lie in a temporary file, however many."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        self._stored = 0
        self.latest = Tally()
        self.close = weakref.finalize(self, self._file.close)

    def add(self, part: Tally) -> Tally | None:
        """Return the second that has just ended, if one has."""
        ended = None
        if self.latest.slots and int(part.end) != int(self.latest.end):
            ended = self.latest
            pickle.dump(ended, self._file)
            self._stored += 1
            self.latest = Tally()
        self.latest.add(part)
        return ended

    def __iter__(self) -> Iterator[Tally]:
        """Once all have been added."""
        self._file.seek(0)
        for _ in range(self._stored):
            yield pickle.load(self._file)
        if self.latest.slots:
            yield self.latest
