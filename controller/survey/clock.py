"""Puts a log's events into slots, in order and each once.

The frame number wraps every 10.24 s, so the log's clock tells how often it has. Where the two
disagree, or the log pauses for too long, nothing is known of the time between, and it is left out.
"""

import heapq
from collections.abc import Iterator
from itertools import chain, islice

from controller.core.errors import MalformedError
from controller.survey.records import Event, Reader, Slot

FRAMES = 1024
_DAY_S = 86_400.0  # some logs give no date
_MOST_DRIFT_S = 2.0  # between the clock and the slots, from one line to the next
_MOST_LATE = 200  # slots, by which a thread's line may come after later ones
_FIRST_EVENTS = 5000  # whose slot indices show how many a frame has
_FRAME_SLOTS = (10, 20, 40, 80)  # from 15 kHz to 120 kHz


class _Run:
    """Slots that follow one another without a break."""

    def __init__(self, first_number: int, frame_slots: int) -> None:
        self.next_number = first_number
        self._frame_slots = frame_slots
        self._offset: int | None = None  # from a position to its slot's number
        self._waiting: dict[int, list[Event]] = {}  # by position
        self._positions: list[int] = []  # a heap

    def has_passed(self, position: int) -> bool:
        return self._offset is not None and position + self._offset < self.next_number

    def add(self, position: int, event: Event) -> None:
        if position not in self._waiting:
            self._waiting[position] = []
            heapq.heappush(self._positions, position)
        events = self._waiting[position]
        if not any(_is_same_try(event, other) for other in events):
            events.append(event)

    def slots(self, before: float) -> Iterator[Slot]:
        while self._positions and self._positions[0] < before:
            position = heapq.heappop(self._positions)
            is_first = self._offset is None
            if self._offset is None:
                self._offset = self.next_number - position
            number = position + self._offset
            self.next_number = number + 1
            index = position % self._frame_slots
            yield Slot(number, index, self._waiting.pop(position), is_first)


def in_slots(events: Iterator[Event], reader: Reader) -> Iterator[Slot]:
    source = reader.source
    head = list(islice(events, _FIRST_EVENTS))
    highest = max((event.index for event in head), default=0)
    frame_slots = next((slots for slots in _FRAME_SLOTS if highest < slots), _FRAME_SLOTS[-1])
    source.slot_ms = 10.0 / frame_slots
    run = _Run(0, frame_slots)
    last: Event | None = None
    position = 0
    for event in chain(head, events):
        if event.kind == "restart":
            last = None
            continue
        if event.index >= frame_slots:
            raise MalformedError(
                f"a frame had {frame_slots} slots, but later there is a slot {event.index}; "
                "split the log where the cell changed"
            )
        step = None if last is None else _step(last, event, reader)
        last = event
        if step is None or run.has_passed(position + step + event.delay):
            yield from run.slots(before=float("inf"))
            if run.next_number:
                source.breaks += 1
            run = _Run(run.next_number, frame_slots)
            position = event.index
        else:
            position += step
        run.add(position + event.delay, event)
        yield from run.slots(before=position - _MOST_LATE)
    yield from run.slots(before=float("inf"))


def _step(last: Event, event: Event, reader: Reader) -> int | None:
    """The slots from one line to the next, or None if there is a break between them."""
    frame_slots = reader.source.frame_slots
    slot_s = reader.source.slot_ms / 1000.0
    seconds = (event.time - last.time + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    counted = (event.frame - last.frame) * frame_slots + event.index - last.index
    wrap = FRAMES * frame_slots
    step = counted + wrap * round((seconds / slot_s - counted) / wrap)
    if step * slot_s > reader.longest_pause_s or abs(step * slot_s - seconds) > _MOST_DRIFT_S:
        return None
    return step


def _is_same_try(one: Event, other: Event) -> bool:
    is_same_process = one.pu_id == other.pu_id and one.process == other.process
    return one.kind == other.kind == "try" and is_same_process
