"""Holds the counts to the owner's limits, in each window that lies wholly under a limit.

The windows are the audit's own. They are not rounded, and they go on when a link is made anew.
"""

from collections import deque
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from msgspec import Struct

from controller.core.guard.limits import LIMITS, Drops, Duty, Failures, Floor, is_beyond
from controller.core.guard.timetable import window_slots
from controller.core.settings import Settings
from controller.trace.lines import Line
from controller.trace.timeline import Fault

TITLES = {
    Failures.setting: "the limit on failed tries in a row",
    Drops.setting: "the limit on dropped packets",
    Floor.setting: "the guaranteed rate",
    Duty.setting: "the duty cycle",
}
LONGEST_LAPSE = 32  # slots without a report. A longer gap is a stop, which no window counts.
_MOST_MARKS = 20_000  # in a window. A longer one is not looked at from every slot.
_NEARLY_FULL = 0.9


class Counts(Struct, gc=False):
    slots: int = 0  # on air
    missed: int = 0  # those of them that were not reported
    sent: int = 0  # or may have been
    acks: int = 0
    drops: int = 0
    doubts: int = 0  # drops that may have gone unheard
    bits: float = 0.0

    @classmethod
    def between(cls, first: Line, last: Line) -> "Counts":
        return cls(
            slots=last.slots - first.slots,
            sent=last.sent - first.sent + last.unordered - first.unordered,
            acks=last.pu.acks - first.pu.acks,
            drops=last.pu.drops - first.pu.drops,
            doubts=last.pu.doubts - first.pu.doubts,
            bits=last.pu.bits - first.pu.bits,
        )

    def plus(self, other: "Counts", sign: int = 1) -> "Counts":
        return Counts(
            self.slots + sign * other.slots,
            self.missed + sign * other.missed,
            self.sent + sign * other.sent,
            self.acks + sign * other.acks,
            self.drops + sign * other.drops,
            self.doubts + sign * other.doubts,
            self.bits + sign * other.bits,
        )


class Terms(NamedTuple):
    name: str
    limit: float
    window_s: float | None  # None for the run of failures
    window_slots: int


@dataclass
class LimitRecord:
    terms: Terms
    worst: float | None = None  # None if nothing counted it
    worst_at: float | None = None  # the end of that window
    pu_id: int | None = None  # if it was one phone's
    is_exceeded: bool = False
    is_in_doubt: bool = False

    def note(self, value: float, time: float, pu_id: int | None = None) -> None:
        if self.worst is None or is_beyond(self.terms.name, value, self.worst):
            self.worst = value
            self.worst_at = time
            self.pu_id = pu_id


class _Watch:
    """Of one limit, from when it was set until it is changed."""

    def __init__(self, record: LimitRecord, lanes: int) -> None:
        self.record = record
        self._name = record.terms.name
        self._limit = record.terms.limit
        self._wait = lanes  # for the orders that were given before it was set

    def take(self, step: Counts, line: Line) -> Fault | None:
        if self._wait > 0:
            self._wait -= step.slots
            return None
        return self._check(step, line)

    def close(self, time: float) -> Fault | None:
        return None

    def _check(self, step: Counts, line: Line) -> Fault | None:
        raise NotImplementedError

    def _judge(self, value: float, has_sent: bool) -> Fault | None:
        if not is_beyond(self._name, value, self._limit):
            return None
        self.record.is_exceeded = True
        reason = f"{TITLES[self._name]} was not kept"
        if has_sent:
            return Fault("over", reason)
        return Fault("unknown", f"{reason}, though the radio had been quiet for a whole window")


class _RunWatch(_Watch):
    _has_run_ended = False  # that was under way when the limit was set

    def _check(self, step: Counts, line: Line) -> Fault | None:
        run = line.limits.get(self._name, 0.0)
        self._has_run_ended = self._has_run_ended or not run
        if not self._has_run_ended:
            return None
        self.record.note(run, line.time)
        for phone in line.phones:
            self.record.note(phone.under_su, line.time, phone.pu_id)
            run = max(run, phone.under_su)
        return self._judge(run, has_sent=True)


class _WindowWatch(_Watch):
    def __init__(self, record: LimitRecord, lanes: int) -> None:
        super().__init__(record, lanes)
        self._length = record.terms.window_slots
        self._total = Counts()
        self._marks = deque[Counts]()
        self._next_mark = 0
        self._was_judged = False

    def _check(self, step: Counts, line: Line) -> Fault | None:
        if step.missed > LONGEST_LAPSE and self._name != Duty.setting:
            return None
        window = self._slide(step)
        if step.sent and step.slots - step.missed > max(self._length / 2, 1):
            return self._doubt()  # the totals of so many slots say little of a window among them
        is_full = self._total.slots >= self._length and window.slots >= _NEARLY_FULL * self._length
        if not (is_full or self._name == Duty.setting):
            return None
        self._was_judged = True
        fault = self._judge_window(window, line.time)
        if self._name == Drops.setting:
            for phone in line.phones:
                if (phone.acks + phone.drops) * self._limit >= 1.0:  # else one drop is too many
                    self.record.note(phone.drop_share, line.time, phone.pu_id)
                    fault = self._judge(phone.drop_share, window.sent > 0) or fault
        return fault

    def close(self, time: float) -> Fault | None:
        """If it lasted less than a window, all of its time has to keep it."""
        if self._was_judged or not self._total.slots:
            return None
        value, bound = self._values(self._total)
        if value is not None and self.record.worst is None:
            self.record.note(value, time)
        return self._doubt() if is_beyond(self._name, bound, self._limit) else None

    def _slide(self, step: Counts) -> Counts:
        marks = self._marks
        if self._total.slots >= self._next_mark:
            marks.append(self._total)
            self._next_mark = self._total.slots + ceil(self._length / _MOST_MARKS)
        self._total = self._total.plus(step)
        while marks and marks[0].slots < self._total.slots - self._length:
            marks.popleft()
        return self._total.plus(marks[0], sign=-1) if marks else Counts()

    def _judge_window(self, window: Counts, time: float) -> Fault | None:
        value, bound = self._values(window)
        if value is not None:
            self.record.note(value, time)
            if fault := self._judge(value, window.sent > 0):
                return fault
        return self._doubt() if is_beyond(self._name, bound, self._limit) else None

    def _values(self, window: Counts) -> tuple[float | None, float]:
        """As counted, and at worst, if all that was missed went against the PU."""
        if self._name == Duty.setting:
            duty = min(window.sent / self._length, 1.0)
            return duty, duty
        if self._name == Drops.setting:
            packets = window.acks + window.drops
            most = window.drops + window.doubts
            return window.drops / max(packets, 1), most / max(packets, most, 1)
        if window.acks and window.bits <= 0.0:  # their rate is not known
            return None, 0.0
        return window.bits / max(window.slots - window.missed, 1), window.bits / window.slots

    def _doubt(self) -> Fault:
        self.record.is_in_doubt = True
        return Fault("unknown", f"too little was counted to confirm {TITLES[self._name]}")


class Limits:
    def __init__(self) -> None:
        self.records: dict[Terms, LimitRecord] = {}
        self._watches: dict[Terms, _Watch] = {}

    def follow(self, settings: Settings, time: float) -> list[Fault]:
        """Watch the limits of these settings, and no others."""
        wanted = _terms_of(settings)
        ended = [self._watches.pop(terms) for terms in list(self._watches) if terms not in wanted]
        for terms in wanted:
            if terms not in self._watches:
                record = self.records.setdefault(terms, LimitRecord(terms))
                kind = _RunWatch if terms.window_s is None else _WindowWatch
                self._watches[terms] = kind(record, settings.lanes)
        return [fault for watch in ended if (fault := watch.close(time))]

    def close(self, time: float) -> list[Fault]:
        return [fault for watch in self._watches.values() if (fault := watch.close(time))]

    def take(self, step: Counts, line: Line) -> list[Fault]:
        return [fault for watch in self._watches.values() if (fault := watch.take(step, line))]


def _terms_of(settings: Settings) -> list[Terms]:
    found = []
    for limit in LIMITS:
        bound = limit.bound(settings)
        if bound is not None and limit.setting == Failures.setting:
            found.append(Terms(limit.setting, bound, None, 0))
        elif bound is not None:
            found.append(Terms(limit.setting, bound, settings.window_s, window_slots(settings)))
    return found
