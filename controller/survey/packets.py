"""Joins the tries of each packet, which tells the fates that a log leaves out.

A try that is repeated has failed, and a failed one that is not was dropped. So each slot is held
back until a repeat can no longer come.
"""

from collections import deque
from collections.abc import Iterator

from controller.survey.records import Event, Slot, Source

LATEST_REPEAT = 2000  # slots

_Process = tuple[int | None, int]


def with_fates(slots: Iterator[Slot], source: Source, blocks: range) -> Iterator[Slot]:
    """`blocks` are those that the SU would use."""
    held: deque[Slot] = deque()
    last_tries: dict[_Process, tuple[int, Event]] = {}  # with their slots' numbers
    for slot in slots:
        if slot.is_first:  # a packet that was open at a break is not known to be dropped
            last_tries.clear()
        while held and held[0].number < slot.number - LATEST_REPEAT:
            for event in held[0].events:
                if last_tries.get((event.pu_id, event.process), (0, None))[1] is event:
                    del last_tries[event.pu_id, event.process]
                    event.is_dropped = event.has_failed
            yield held.popleft()
        for event in slot.events:
            event.touches = any(_overlap(span, blocks) for span in event.blocks)
            event.has_touched = event.touches
            if event.kind == "try":
                event.has_failed = event.crc is False
                if last := last_tries.get((event.pu_id, event.process)):
                    _follow(last[1], event, slot.number - last[0], source.deadline)
                last_tries[event.pu_id, event.process] = slot.number, event
        slot.is_allowed = slot.is_allowed and _has_room(slot)
        held.append(slot)
    for _, event in last_tries.values():
        event.is_dropped = event.has_failed and event.attempt == source.deadline
    yield from held


def _follow(last: Event, event: Event, gap: int, deadline: int | None) -> None:
    is_repeat = event.is_new is False
    if event.is_new is None:
        is_repeat = last.has_failed and last.bits == event.bits and last.attempt != deadline
    if last.crc or not is_repeat:
        last.is_dropped = last.has_failed
        return
    last.has_failed = True
    event.attempt = last.attempt + 1
    event.gap = gap
    event.rate = last.rate or event.rate
    event.has_touched = event.touches or last.has_touched


def _has_room(slot: Slot) -> bool:
    """One report can tell of one try. It must tell of a repeat, even one on other blocks."""
    if any(event.kind == "control" and event.touches for event in slot.events):
        return False
    tries = slot.tries
    return len(tries) <= 1 and all(event.touches for event in tries)


def _overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)
