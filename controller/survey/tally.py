"""The counts of a survey, and the settings that follow from them."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from controller.core.settings import MAX_LANES
from controller.survey.records import Event, Slot, Source

LEAST_USE = 0.02  # of the busiest slot of the frame. Less may be a sniffer's false decodes.
FEWEST_PACKETS = 3  # that must have been dropped after so many tries, to show a deadline
FEWEST_ALLOWED = 4  # tries, in a usual cell. A sniffer that saw fewer has not seen the deadline.


@dataclass(slots=True)
class PhoneCounts:
    tries: int = 0
    failures: int = 0  # by the CRC, or else by a repeat


class Tally:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.slots = 0
        # Of the tries on the SU's blocks.
        self.busy_slots = 0
        self.phones: defaultdict[int | None, PhoneCounts] = defaultdict(PhoneCounts)
        self.drops = 0
        self.moved = 0  # tries on other blocks than the one before
        self.barred = Counter[int]()  # slots that are not allowed, by their index in the frame
        # Of the whole cell.
        self.attempts = Counter[int]()  # tries, by which of its packet each was
        self.dropped_at = Counter[int]()
        self.gaps = Counter[int]()  # repeats, by the slots since the try before
        self.processes: set[int] = set()
        self.used = Counter[int]()  # tries, by their slot's index in the frame
        self._at_start = 0  # transmissions of any kind in a frame's first slot
        self._last_blocks: tuple[range, ...] | None = None

    def add(self, slot: Slot) -> None:
        self.slots = slot.number + 1
        if not slot.is_allowed:
            self.barred[slot.index] += 1
        if any(event.touches for event in slot.tries):
            self.busy_slots += 1
        for event in slot.events:
            if slot.index == 0 and event.kind != "other":
                self._at_start += 1
            if event.kind == "try":
                self.used[slot.index] += 1
                self._add_try(event)

    @property
    def tries(self) -> int:
        return sum(phone.tries for phone in self.phones.values())

    @property
    def failures(self) -> int:
        return sum(phone.failures for phone in self.phones.values())

    @property
    def busy(self) -> float:
        return self.busy_slots / self.slots

    @property
    def is_tdd(self) -> bool:
        """A TDD frame begins with the downlink."""
        return self.source.may_be_tdd and self._at_start < self._least_use

    def carries_data(self) -> list[bool]:
        """For each slot of the frame."""
        return [self.used[index] >= self._least_use for index in range(self.source.frame_slots)]

    def uplink(self) -> list[bool]:
        """In doubt, a slot of a TDD frame is the downlink's."""
        return self.carries_data() if self.is_tdd else [True] * self.source.frame_slots

    @property
    def allowed(self) -> float:
        """The share of the slots."""
        indices = [index for index, is_uplink in enumerate(self.uplink()) if is_uplink]
        barred = sum(self.barred[index] for index in indices)
        return max(len(indices) / self.source.frame_slots - barred / self.slots, 0.0)

    @property
    def lead(self) -> int:
        """The least K2."""
        return min(max(min(self.source.leads, default=self.source.usual_lead), 1), MAX_LANES)

    @property
    def deadline(self) -> int | None:
        source = self.source
        if source.settings is not None and (source.deadline or source.processes is None):
            return source.deadline
        most_tries = max(self.attempts, default=1)
        if not source.has_crcs:
            return most_tries if most_tries >= FEWEST_ALLOWED else None
        if self.dropped_at[most_tries] >= FEWEST_PACKETS:
            return most_tries
        return source.deadline and max(most_tries, source.deadline)

    def settings(self) -> dict[str, float]:
        """A body to PUT."""
        source = self.source
        processes = source.processes
        if processes and source.settings is None:
            processes = max(processes, max(self.processes) + 1)
        found = {
            "harq_processes": processes,
            "lanes": self.lead,
            "arq_deadline": self.deadline,
            "slot_ms": source.slot_ms,
        }
        return {name: value for name, value in found.items() if value is not None}

    @property
    def _least_use(self) -> float:
        return max(LEAST_USE * max(self.used.values(), default=0), 1.0)

    def _add_try(self, event: Event) -> None:
        self.attempts[event.attempt] += 1
        self.processes.add(event.process)
        if event.gap:
            self.gaps[event.gap] += 1
        if event.delay:
            self.source.leads[event.delay] += 1
        if event.is_dropped:
            self.dropped_at[event.attempt] += 1
        if not event.touches:
            return
        phone = self.phones[event.pu_id]
        phone.tries += 1
        if event.has_failed:
            phone.failures += 1
        if event.is_dropped:
            self.drops += 1
        if self._last_blocks not in (None, event.blocks):
            self.moved += 1
        self._last_blocks = event.blocks
