"""Reads a link's trace into sums, second by second, and notes each gap in the evidence.

The sums are differences of the link's own running counts, which `verify` holds to the reports.
"""

import math
from collections import Counter, deque
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from pydantic import ValidationError

from controller.core.settings import Settings
from controller.trace.folder import is_being_written
from controller.trace.lines import DECODER, FIRST_WITH_COUNTS, Line
from controller.trace.phones import PhoneRecords
from controller.trace.reading import Advance, lines_of
from controller.trace.tally import LimitRecord, Stretch
from controller.wire.parsing import explain
from controller.wire.settings import describe_changes, recorded_settings

_PAUSE_S = 3.0  # and so many slots
_MOST_NOTES = 1000


class Note(NamedTuple):
    time: float
    kind: str
    text: str
    second: float  # on air, from the start of the span


class Notes:
    """The latest, and how many there were."""

    def __init__(self) -> None:
        self.latest = deque[Note](maxlen=_MOST_NOTES)
        self.count = 0

    def add(self, note: Note) -> None:
        self.latest.append(note)
        self.count += 1


class Period(NamedTuple):
    budget: float
    stretch: Stretch


class Audit:
    def __init__(self, link: str, since: float = -math.inf, until: float = math.inf) -> None:
        self.link = link
        self.whole = Stretch()
        self.seconds: list[Stretch] = []  # on air. The last may be shorter.
        self.periods: list[Period] = []  # of one budget each
        self.limits: dict[tuple[str, float], LimitRecord] = {}
        self.phones = PhoneRecords()
        self.idle = Counter[str | None]()
        self.silences: list[list[float]] = []  # from and to, in seconds on air
        self.events = Notes()
        self.gaps = Notes()
        self.torn_lines = 0
        self.lost_lines = 0
        self.refused = 0
        self.unordered = 0
        self.longest_failures = 0
        self.has_old_lines = False
        self.was_unguarded = False
        self.was_shared = False
        self._since = since
        self._until = until
        self._given: dict[str, Any] = {}
        self._settings = Settings()
        self._start: Line | None = None  # of the present file, unless its link was deleted
        self._booked: Line | None = None  # the sums reach up to this line
        self._last: Line | None = None  # the latest line with counts
        self._end: Line | None = None  # of the present file
        self._slots_due = 0  # the count at which the present second is full
        self._time = 0.0
        self._unreported = 0
        self._is_silenced = False
        self._was_ok = True

    def read(self, files: list[Path], advance: Advance = lambda _: None) -> "Audit":
        """All files are read, since neither a name nor a clock says for sure what one holds."""
        is_live = bool(files) and is_being_written(files[-1])
        for path in files:
            is_first_line = True
            for batch in lines_of(path, DECODER, advance):
                for line in batch:
                    if is_first_line and (line is None or line.event != "start"):
                        self._book()
                        self._start = None
                    is_first_line = False
                    self._take(line)
            if is_first_line and not (is_live and path == files[-1]):
                self._gap("empty", f"the file {path.name} is empty", is_timeless=True)
        self._book()
        if not is_live:
            self._check_end()
        if self._unreported:
            text = f"{self._unreported:,} time(s) in the span, the radio left slots unreported"
            self._gap("unreported", text, time=self.whole.end)
        return self

    def _take(self, line: Line | None) -> None:
        if line is None:
            self._torn()
        elif line.event != "slot":
            self._book()
            self._take_event(line)
        elif line.decision is None or self._start is None or self._last is None:
            self._torn()
        else:
            self._take_slot(line, self._last)

    def _take_slot(self, line: Line, last: Line) -> None:
        assert line.decision is not None
        if not -_PAUSE_S < line.time - last.time < _PAUSE_S:
            self._note_jump(last, line)
        self._time = line.time
        self._end = None
        is_next = line.slots == last.slots + 1
        if not (is_next and self._since <= line.time <= self._until):
            self._book()
            if not is_next:
                self._gap("missing", f"slot {last.slots:,} is followed by slot {line.slots:,}")
            self._booked = self._last = line
            self.phones.pass_over(line.phones)
            return
        self._last = line
        if line.phones:
            settings = self._settings
            self.phones.take(line.phones, settings.max_pu_loss, settings.arq_deadline is not None)
        self.idle[line.decision.idle_reason] += 1
        pu = line.pu
        run = pu.longest_failures if pu.longest_failures > last.pu.longest_failures else pu.failures
        if run > self.longest_failures:
            self.longest_failures = run
        for name, value in line.limits.items():
            if (limit := getattr(self._settings, name, None)) is not None:
                self._record_of(name, limit).note(line, value)
        if line.slots >= self._slots_due:
            self._book()

    def _record_of(self, name: str, limit: float) -> LimitRecord:
        if (name, limit) not in self.limits:
            self.limits[name, limit] = LimitRecord(name, limit)
        return self.limits[name, limit]

    def _note_jump(self, last: Line, line: Line) -> None:
        """The clock cannot tell a pause from a step, and either may hide slots from the span."""
        jump = line.time - last.time
        if 0.0 < jump < _PAUSE_S * self._settings.slot_ms / 1000.0 or not last.slots:
            return
        self._book()
        if min(last.time, line.time) < self._until and max(last.time, line.time) > self._since:
            what = "no slot was traced for" if jump > 0 else "the clock went back by"
            self._gap("pause", f"{what} {abs(jump):,.1f} s", time=last.time, is_timeless=True)
        self._booked = self._last = msgspec.structs.replace(last, time=line.time)

    def _book(self) -> None:
        """Add the slots that were read since the last time."""
        if self._booked is not None and self._last is not None and self._booked is not self._last:
            self._add(self._booked, self._last)
        self._booked = self._last
        filled = self.seconds[-1].seconds if self.seconds and not _is_full(self.seconds[-1]) else 0
        slots_left = math.ceil(round((1.0 - filled) * 1000.0 / self._settings.slot_ms, 6))
        self._slots_due = (self._last.slots if self._last else 0) + slots_left

    def _add(self, first: Line, last: Line) -> None:
        settings = self._settings
        is_old = self._start is not None and self._start.format < FIRST_WITH_COUNTS
        is_sane = first.books.is_sane and last.books.is_sane
        if not is_sane or last.sent < first.sent or last.books.got < first.books.got:
            self._gap("torn", "the link's sums are absurd, or run backwards", time=last.time)
            return
        part = Stretch.between(first, last, settings, is_old)
        if not self.periods or self.periods[-1].budget != settings.max_pu_loss:
            self.periods.append(Period(settings.max_pu_loss, Stretch()))
        if not self.seconds or _is_full(self.seconds[-1]):
            self.seconds.append(Stretch())
        if self._is_silenced:
            if not self.silences or self.silences[-1][1] < self.whole.seconds:
                self.silences.append([self.whole.seconds, 0.0])
            self.silences[-1][1] = self.whole.seconds + part.seconds
        for total in (self.whole, self.periods[-1].stretch, self.seconds[-1]):
            total.add(part)
        self._unreported += max(last.gaps - first.gaps, 0)
        self.has_old_lines |= is_old
        self.was_unguarded |= settings.is_as_published and settings.max_pu_loss < 1.0
        self.was_shared |= settings.turn is not None and settings.turn[1] > 1

    def _take_event(self, line: Line) -> None:
        self._time = line.time
        is_in_span = self._since <= line.time <= self._until
        if line.event == "start":
            self._take_start(line)
        elif line.event == "end":
            self._end = line
        elif line.event == "settings" and isinstance(line.new, dict):
            text = f"created, with a budget of {line.new.get('max_pu_loss')}"
            if isinstance(line.old, dict):
                text = describe_changes(line.old, line.new)
            self._event("settings", text)
            self._take_settings(line.new)
        elif line.event == "silence":
            self._is_silenced = line.silenced
            self._event("silence", "silenced" if line.silenced else "the silence was lifted")
        elif line.event == "status" and not (line.ok and self._was_ok):
            self._was_ok = line.ok
            self._event("status", f"from {line.old} to {line.new}")
        elif line.event == "shared_pu":
            text = "gave way to another radio" if line.held else "no longer had to give way"
            self._event("shared_pu", f"the link {text}")
        elif line.event == "resync":
            self._event("resync", "the radio started afresh")
        elif line.event == "deleted":
            self._event("deleted", "the link was deleted")
            self._booked = None
            self._last = None
            self._given = {}
            self.phones.on_deletion()
        elif line.event == "refused" and is_in_span:
            if not self.refused:
                self._event("refused", f"a report was refused: {line.cause[:300]}")
            self.refused += 1
        elif line.event == "unordered" and is_in_span:
            if not self.unordered:
                self._event("unordered", "the radio transmitted without an order")
            self.unordered += 1
        elif line.event == "lost" and line.time >= self._since:
            self.lost_lines += line.lines
            self._gap("lost", f"{line.lines:,} lines were dropped for the disk")

    def _take_start(self, line: Line) -> None:
        """A file's first line. Its counts tell what happened since the file before."""
        before = self._last
        if before is None:
            if line.slots and line.time >= self._since:
                text = f"{line.slots:,} slots came before the trace"
                self._gap("earlier", text, is_timeless=True)
        elif self._start is None or line.seed != self._start.seed or line.slots < before.slots:
            self._gap("reset", "the link was replaced, or lost its latest state", since=before.time)
        elif missing := line.slots - before.slots:
            text = f"{missing:,} slots are not in the trace"
            is_in_span = before.time >= self._since and line.time <= self._until
            if is_in_span and line.format == self._start.format:
                self._add(before, line)
                text += "; the link's own sums cover them"
            self._gap("missing", text, since=before.time)
        if self._given and (changes := describe_changes(self._given, line.settings)):
            self._event("settings", changes)
        if line.silenced != self._is_silenced:
            self._event("silence", "found silenced" if line.silenced else "no longer silenced")
        self._is_silenced = line.silenced
        self.phones.pass_over(line.phones)
        self._start = line
        self._end = None
        if before is not None and before.slots == line.slots:  # so that a pause shows
            line = msgspec.structs.replace(line, time=before.time)
        self._booked = self._last = line
        self._take_settings(line.settings)

    def _take_settings(self, given: dict[str, Any]) -> None:
        try:
            self._settings = recorded_settings(given)
        except ValidationError as error:
            self._gap("torn", f"the settings cannot be read: {explain(error)}", is_timeless=True)
        self._given = given
        self._book()

    def _check_end(self) -> None:
        if self._start is None or self._start.format < FIRST_WITH_COUNTS:
            return
        if self._time > self._until:
            return
        if self._end is None:
            text = "the trace breaks off: its writer was killed, or it was copied or cut meanwhile"
            self._gap("unfinished", text, is_timeless=True)
        elif self._end.continues:
            self._gap("missing", "the trace goes on in a file that is missing", is_timeless=True)

    def _torn(self) -> None:
        self.torn_lines += 1
        self._gap("torn", "a line is cut short or cannot be read", is_timeless=not self._time)

    def _event(self, kind: str, text: str) -> None:
        if self._since <= self._time <= self._until:
            self.events.add(Note(self._time, kind, text, self.whole.seconds))

    def _gap(
        self,
        kind: str,
        text: str,
        *,
        time: float | None = None,
        since: float | None = None,
        is_timeless: bool = False,
    ) -> None:
        """It counts if it reaches into the span, or if nothing tells when it was."""
        end = self._time if time is None else time
        start = end if since is None else since
        if is_timeless or (min(start, end) <= self._until and max(start, end) >= self._since):
            self.gaps.add(Note(start, kind, text, self.whole.seconds))


def _is_full(second: Stretch) -> bool:
    return second.seconds > 1.0 - 1e-9
