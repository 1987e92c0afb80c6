"""Sums the slots of an audit's span, and bounds what the slots that are not there may have cost."""

import math
from collections import Counter, deque

import msgspec

from controller.core.settings import Settings
from controller.trace.limits import LONGEST_LAPSE, Counts, Limits
from controller.trace.lines import DecisionPart, Line, PhoneLine, failures_at
from controller.trace.phones import PhoneRecords
from controller.trace.tally import Seconds, Tally
from controller.trace.timeline import DAMAGED, UNORDERED, Fault, Period, Timeline


class Ledger:
    """The sums are differences of the link's running counts, which `verify` holds to the reports.

    They are booked once a second, and before anything else happens to the link.
    """

    def __init__(self) -> None:
        self.whole = Tally()
        self.seconds = Seconds()
        self.timeline = Timeline()
        self.limits = Limits()
        self.phones = PhoneRecords()
        self.idle = Counter[str | None]()
        self.longest_failures = 0
        self.lapses = 0  # runs of slots that the radio did not report
        self.settings = Settings()
        self.is_old = False  # the lines are of format 1
        self.is_silenced = False
        self.doubt: Fault | None = None  # that holds for as long as the link goes on sending
        self.last: Line | None = None  # the latest line with counts
        self._booked: Line | None = None  # the sums reach up to this one
        self._period: Period | None = None  # None until a slot has come under the settings
        self._phone_lines: dict[int, PhoneLine] = {}
        self._orders = 0  # since the last booking
        self._unseen = 0
        self._air = 0  # slots so far, reported or not
        self._open_orders = deque[int]()  # on that count
        self._decided: int | None = None  # the radio's number for the last slot that was decided
        self._stopped_at: float | None = None

    def resume_at(self, line: Line | None) -> None:
        """What led up to this line is not in the span. None stands for a link that is gone."""
        self.book()
        self.last = line
        self._booked = line
        if line is None:
            self._phone_lines.clear()
        else:
            self._phone_lines.update((phone.pu_id, phone) for phone in line.phones)

    def set_time(self, time: float) -> None:
        """The next slot does not follow on from the last."""
        if self.last is not None:
            self.resume_at(msgspec.structs.replace(self.last, time=time))

    def reconfigure(self, settings: Settings) -> None:
        if settings != self.settings:
            self.cut()
            self.settings = settings
            self._period = None

    def set_silence(self, is_silenced: bool) -> None:
        if is_silenced != self.is_silenced:
            self.cut()
            self.is_silenced = is_silenced

    def take(self, last: Line, line: Line, decision: DecisionPart) -> None:
        """The slot that follows the `last`."""
        if int(line.time) != int(last.time):
            self.book()
        period = self._period or self._begin_period()
        step = Counts.between(last, line)
        faults = []
        if line.gaps > last.gaps or self._stopped_at is not None:
            lapse = self._lapse_before(line, decision)
            faults = self.limits.take(lapse, last)
            if lapse.missed > LONGEST_LAPSE:
                step.doubts = 0
        self._note_decision(decision)
        period.signs.take_slot(last, line, decision.a_s)
        for phone in line.phones:
            earlier = self._phone_lines.get(phone.pu_id)
            self.phones.add(earlier, phone, self.settings)
            period.phones.add(earlier, phone, self.settings)
            self._phone_lines[phone.pu_id] = phone
        self.longest_failures = max(self.longest_failures, failures_at(line.pu, last.pu))
        for fault in faults + self.limits.take(step, line):
            self.add_fault(fault, last.time, line.time)
        self.last = line

    def bridge(self, last: Line, start: Line, *, is_damaged: bool) -> None:
        """Slots that are not in the trace. The link's totals tell how often it sent in them."""
        self.book()
        self._period = self._period or self._begin_period()
        sent = start.sent - last.sent
        part = self._between(last, start, orders=sent)
        if part is None:
            return
        part.unseen = sent
        if not is_damaged:  # else it never passes, and a bound would only spoil other stretches
            part.lose(max(sent * _usual_packet(start) - part.books.direct, 0.0), self.settings)
        for fault in self.limits.take(Counts.between(last, start), start):
            self.add_fault(fault, last.time, start.time)
        self._add(part)
        self.last = start
        self._booked = start

    def write_off(self) -> None:
        """The orders that are still open may go on air unseen."""
        self.book()
        if self._open_orders and self.last is not None:
            part = Tally(start=self.last.time, end=self.last.time, unseen=len(self._open_orders))
            part.lose(part.unseen * _usual_packet(self.last), self.settings)
            self._add(part)
        self._open_orders.clear()

    def cut(self) -> None:
        self.write_off()
        self.timeline.cut()

    def lose_count(self) -> None:
        """From here to the next slot only the clock tells how many went by."""
        self.write_off()
        if self.last is not None and self._decided is not None:
            self._stopped_at = self.last.time
        self._decided = None

    def add_fault(self, fault: Fault, start: float, end: float) -> None:
        if not self.timeline.is_troubled:
            self.book()
        self.timeline.add_fault(fault, start, end)

    def add_past_fault(self, fault: Fault, noticed: float) -> None:
        self.book()
        self.timeline.add_past_fault(fault, noticed)

    def close(self) -> None:
        self.book()
        for fault in self.limits.close(self.whole.end):
            self.add_past_fault(fault, self.whole.end)

    def book(self) -> None:
        first = self._booked
        last = self.last
        self._booked = last
        if first is None or last is None or first is last:
            return
        part = self._between(first, last, orders=self._orders)
        if part is not None:
            part.unseen = self._unseen  # the link has charged these
            self.lapses += max(last.gaps - first.gaps, 0)
            self._add(part)
        self._orders = 0
        self._unseen = 0

    def _between(self, first: Line, last: Line, *, orders: int) -> Tally | None:
        is_sane = first.books.is_sane and last.books.is_sane
        if not is_sane or last.sent < first.sent or last.books.got < first.books.got:
            self.timeline.add_fault(DAMAGED, first.time, last.time)
            return None
        return Tally.between(first, last, self.settings, orders=orders, is_old=self.is_old)

    def _add(self, part: Tally) -> None:
        assert self._period is not None
        if part.unordered:
            self.timeline.add_fault(UNORDERED, part.start, part.end)
        if part.sent and self.doubt:
            self.timeline.add_fault(self.doubt, part.start, part.end)
        self.whole.add(part)
        self.timeline.add(part, self._period, is_silenced=self.is_silenced)
        if second := self.seconds.add(part):
            self._period.signs.take_second(second)

    def _begin_period(self) -> Period:
        for fault in self.limits.follow(self.settings, self.whole.end):
            self.add_past_fault(fault, self.whole.end)
        self._period = self.timeline.period_under(self.settings)
        return self._period

    def _lapse_before(self, line: Line, decision: DecisionPart) -> Counts:
        """The slots that went by unreported, and the orders for them."""
        missed = 0
        if self._stopped_at is not None:
            missed = math.floor(1000.0 * (line.time - self._stopped_at) / self.settings.slot_ms) - 1
        elif self._decided is not None:
            missed = self.settings.wrapped(decision.slot - self._decided - 1)
        missed = max(missed, 0)
        self._stopped_at = None
        self._air += missed
        unseen = self._close_orders()
        self._unseen += unseen
        return Counts(slots=missed, missed=missed, sent=unseen)

    def _note_decision(self, decision: DecisionPart) -> None:
        self._air += 1
        self._close_orders()
        self._decided = decision.slot
        self.idle[decision.idle_reason] += 1
        if decision.a_s:
            self._orders += 1
            self._open_orders.append(self._air + self.settings.lanes)

    def _close_orders(self) -> int:
        closed = 0
        while self._open_orders and self._open_orders[0] <= self._air:
            self._open_orders.popleft()
            closed += 1
        return closed


def _usual_packet(line: Line) -> float:
    return line.books.got / line.pu.acks if line.pu.acks and line.books.is_sane else 1.0
