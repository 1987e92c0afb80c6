"""What each phone went through in an audit's span."""

from dataclasses import dataclass, field

from controller.core.guard.account import Books, Estimate
from controller.trace.lines import PhoneLine


@dataclass(slots=True)
class PhoneRecord:
    pu_id: int
    tries: int = 0
    acks: int = 0
    drops: int | None = 0  # None if the link had no `arq_deadline` for some of the time
    longest_failures: int = 0
    books: Books = field(default_factory=Books)

    def add(self, first: PhoneLine, last: PhoneLine, budget: float, counts_drops: bool) -> None:
        self.tries += last.tries - first.tries
        self.acks += last.acks - first.acks
        if self.drops is not None:
            self.drops = self.drops + last.drops - first.drops if counts_drops else None
        is_record = last.longest_failures > first.longest_failures
        run = last.longest_failures if is_record else last.failures
        self.longest_failures = max(self.longest_failures, run)
        got = last.got - first.got
        direct = last.direct - first.direct
        books = self.books
        books.got += got
        books.direct += direct
        books.direct_variance += last.direct_variance - first.direct_variance
        books.exposure += last.exposure - first.exposure
        books.allowed += budget * (got + direct)

    def loss(self, cost: Estimate) -> Estimate | None:
        return self.books.loss(cost)


class PhoneRecords:
    def __init__(self) -> None:
        self._records: dict[int, PhoneRecord] = {}
        self._latest: dict[int, PhoneLine] = {}

    def listed(self) -> list[PhoneRecord]:
        return [self._records[pu_id] for pu_id in sorted(self._records)]

    def pass_over(self, lines: list[PhoneLine]) -> None:
        """What led up to these sums lies outside the span, or was not traced."""
        self._latest.update((line.pu_id, line) for line in lines)

    def take(self, lines: list[PhoneLine], budget: float, counts_drops: bool) -> None:
        for line in lines:
            earlier = self._latest.get(line.pu_id)
            if earlier is None or earlier.first_heard != line.first_heard:
                earlier = PhoneLine()
            if line.pu_id not in self._records:
                self._records[line.pu_id] = PhoneRecord(line.pu_id)
            self._records[line.pu_id].add(earlier, line, budget, counts_drops)
            self._latest[line.pu_id] = line

    def on_deletion(self) -> None:
        self._latest.clear()
