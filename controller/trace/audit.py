"""Was the PU protected? It sums the guard's own books, which `verify` holds to the reports."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from controller.config import UNGUARDED, describe_changes
from controller.pu.ledger import Books
from controller.trace.folder import time_of
from controller.trace.reading import Advance, lines_of
from controller.trace.tally import Mark, Series, Stretch, WorstWindow

_STEP_S = 0.1  # between the lines whose books are read
_PAUSE_S = 3.0
_MOST_NOTES = 1000


class _Decision(msgspec.Struct, gc=False):
    idle_reason: str | None = None


class _Line(msgspec.Struct, gc=False):
    """The fields of every event that an audit reads."""

    time: float
    event: str
    decision: _Decision | None = None
    slots: int = 0
    sent: int = 0
    gaps: int = 0
    books: Books | None = None
    settings: dict[str, Any] | None = None
    seed: str = ""
    silenced: bool = False
    old: Any = None
    new: Any = None
    ok: bool = True
    lines: int = 0

    def mark(self) -> Mark:
        return Mark(self.time, self.slots, self.sent, self.gaps, self.books or Books())


_lines = msgspec.json.Decoder(_Line)


class Note(NamedTuple):
    time: float
    kind: str
    text: str


class Notes:
    """The latest, and how many there were."""

    def __init__(self) -> None:
        self.latest, self.count = deque[Note](maxlen=_MOST_NOTES), 0

    def add(self, time: float, kind: str, text: str) -> None:
        self.latest.append(Note(time, kind, text))
        self.count += 1


class Period(NamedTuple):
    budget: float
    stretch: Stretch


class Audit:
    def __init__(self, link: str, since: float = -math.inf, until: float = math.inf) -> None:
        self.link, self._since, self._until = link, since, until
        self.whole, self.series = Stretch(), Series()
        self.periods: list[Period] = []  # of one budget each
        self.windows = {seconds: WorstWindow(seconds) for seconds in (1, 10)}
        self.idle = Counter[str | None]()
        self.events, self.gaps = Notes(), Notes()
        self.torn_lines = self.lost_lines = self.unreported_runs = 0
        self.was_unguarded = self.was_shared = False
        self._settings: dict[str, Any] = {}
        self._seed, self._is_silenced, self._was_ok = "", False, True
        self._booked: Mark | None = None
        self._last: _Line | None = None  # the latest slot, if it is not booked yet
        self._time = 0.0

    def read(self, files: list[Path], advance: Advance = lambda _: None) -> "Audit":
        ends = [*map(time_of, files[1:]), math.inf]
        for path, end in zip(files, ends, strict=True):
            if end >= self._since and time_of(path) <= self._until:
                for batch in lines_of(path, _lines, advance):
                    self._take(batch)
        self._book()
        if self.unreported_runs:
            text = f"{self.unreported_runs:,} time(s) in the span, the radio left slots unreported"
            self.gaps.add(self.whole.end, "unreported", text)
        return self

    def _take(self, lines: Iterable[_Line | None]) -> None:
        since, until, idle = self._since, self._until, self.idle
        for line in lines:
            if line is None:
                self.torn_lines += 1
                self.gaps.add(self._time, "torn", "a line is cut short or cannot be read")
            elif line.time > until:
                continue
            elif line.decision is None:
                self._take_event(line)
            elif line.time < since or self._booked is None:
                self._booked, self._time = line.mark(), line.time
            else:
                idle[line.decision.idle_reason] += 1
                if not 0.0 <= line.time - self._booked.time < _STEP_S:
                    self._begin_stretch(line.time)
                self._last, self._time = line, line.time

    def _begin_stretch(self, now: float) -> None:
        self._book()
        assert self._booked is not None
        if not 0.0 <= (pause := now - self._booked.time) <= _PAUSE_S:
            if self.whole.slots and abs(pause) > _PAUSE_S:
                what = "no slot was traced for" if pause > 0 else "the clock went back by"
                self.gaps.add(self._booked.time, "pause", f"{what} {abs(pause):,.1f} s")
            self._booked.time = now

    def _book(self) -> None:
        if self._last is not None and self._booked is not None:
            self._add(self._booked, mark := self._last.mark())
            self._booked, self._last = mark, None

    def _add(self, first: Mark, last: Mark) -> None:
        budget = self._settings.get("max_pu_loss", 0.0)
        stretch = Stretch.between(first, last, budget)
        if not self.periods or self.periods[-1].budget != budget:
            self.periods.append(Period(budget, Stretch()))
        self.whole.add(stretch)
        self.periods[-1].stretch.add(stretch)
        self.series.add(stretch)
        for window in self.windows.values():
            window.add(stretch)
        self.unreported_runs += last.gaps - first.gaps
        self.was_unguarded |= self._settings.get("learner") in UNGUARDED
        self.was_shared |= (self._settings.get("turn") or [1, 1])[1] > 1

    def _take_event(self, line: _Line) -> None:
        self._book()
        self._time, text = line.time, None
        if line.event == "start":
            self._start(line)
        elif line.event == "settings" and isinstance(line.new, dict):
            self._settings = line.new
            created = f"created, with a budget of {line.new.get('max_pu_loss')}"
            text = describe_changes(line.old, line.new) if isinstance(line.old, dict) else created
        elif line.event == "silence":
            self._is_silenced = line.silenced
            text = "silenced" if line.silenced else "the silence was lifted"
        elif line.event == "status" and not (line.ok and self._was_ok):
            self._was_ok, text = line.ok, f"from {line.old} to {line.new}"
        elif line.event == "resync":
            text = "the radio started afresh"
        elif line.event == "deleted":
            self._seed, self._settings, text = "", {}, "the link was deleted"
        elif line.event == "lost" and line.time >= self._since:
            self.lost_lines += line.lines
            self.gaps.add(line.time, "lost", f"{line.lines:,} lines were dropped for the disk")
        if text and line.time >= self._since:
            self.events.add(line.time, line.event, text)

    def _start(self, line: _Line) -> None:
        """A file's first line. Its counts tell what happened since the file before."""
        mark, settings = line.mark(), line.settings or {}
        if line.time >= self._since:
            self._bridge(self._booked, mark, is_same_link=line.seed == self._seed)
            if self._settings and (changes := describe_changes(self._settings, settings)):
                self.events.add(line.time, "settings", changes)
            if line.silenced != self._is_silenced:
                state = "silenced" if line.silenced else "no longer silenced"
                self.events.add(line.time, "silence", f"found {state}")
        if self._booked and self._booked.slots == mark.slots > 0:
            mark.time = self._booked.time  # so that a pause shows
        self._booked, self._settings = mark, settings
        self._seed, self._is_silenced = line.seed, line.silenced

    def _bridge(self, before: Mark | None, mark: Mark, *, is_same_link: bool) -> None:
        if before is None or not self._seed:
            if mark.slots:
                self.gaps.add(mark.time, "earlier", f"{mark.slots:,} slots came before the trace")
        elif not is_same_link or mark.slots < before.slots:
            self.gaps.add(mark.time, "reset", "the link was replaced, or lost its latest state")
        elif missing := mark.slots - before.slots:
            text = f"{missing:,} slots are not in the trace"
            if before.time >= self._since:
                self._add(before, mark)
                text += "; the link's own sums cover them"
            self.gaps.add(before.time, "missing", text)
