"""What each phone went through."""

from dataclasses import dataclass, field

from controller.core.guard.account import Books
from controller.core.settings import Settings
from controller.trace.lines import PhoneLine, failures_at


@dataclass(slots=True)
class PhoneRecord:
    pu_id: int
    tries: int = 0
    acks: int = 0
    drops: int | None = 0  # None if the link had no `arq_deadline` for some of the time
    longest_failures: int = 0
    books: Books = field(default_factory=Books)

    def add(self, first: PhoneLine, last: PhoneLine, settings: Settings) -> None:
        self.tries += last.tries - first.tries
        self.acks += last.acks - first.acks
        if self.drops is not None:
            self.drops = self.drops + last.drops - first.drops if settings.arq_deadline else None
        self.longest_failures = max(self.longest_failures, failures_at(last, first))
        books = self.books
        books.got += last.got - first.got
        books.direct += last.direct - first.direct
        books.direct_variance += last.direct_variance - first.direct_variance
        books.exposure += last.exposure - first.exposure


class PhoneRecords:
    def __init__(self) -> None:
        self._records: dict[int, PhoneRecord] = {}

    def listed(self) -> list[PhoneRecord]:
        return [self._records[pu_id] for pu_id in sorted(self._records)]

    def add(self, earlier: PhoneLine | None, line: PhoneLine, settings: Settings) -> None:
        if earlier is None or earlier.first_heard != line.first_heard:
            earlier = PhoneLine()
        if line.pu_id not in self._records:
            self._records[line.pu_id] = PhoneRecord(line.pu_id)
        self._records[line.pu_id].add(earlier, line, settings)
