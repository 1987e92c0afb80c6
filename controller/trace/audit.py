"""Reads a link's trace into a ledger, and tells a stop or a kill from damage."""

import math
from pathlib import Path
from typing import Any

import msgspec
from pydantic import ValidationError

from controller.trace import notes
from controller.trace.folder import is_being_written
from controller.trace.ledger import Ledger
from controller.trace.lines import (
    DECODER,
    FIRST_TO_GIVE_WAY,
    FIRST_WITH_COUNTS,
    MOST_LOST_TO_A_KILL,
    Line,
)
from controller.trace.notes import Notes, counted
from controller.trace.reading import Advance, is_whole, lines_of
from controller.trace.timeline import BEGINS_LATE, BREAKS_OFF, DAMAGED, SHARED, UNORDERED, Fault
from controller.wire.parsing import explain
from controller.wire.settings import describe_changes, recorded_settings

_PAUSE_S = 3.0  # and so many slots
# States of a link in which the PU may lose more than the link can see.
_DOUBTS = {
    "Grants contradictory": Fault("unknown", "what was heard of the owner contradicted itself"),
    "Wrap too short": Fault("unknown", "the owner was given too little time to recover"),
    "PU gone": Fault("unknown", "the owner fell silent after a long run of failed tries"),
}


class Audit:
    def __init__(self, link: str, since: float = -math.inf, until: float = math.inf) -> None:
        self.link = link
        self.ledger = Ledger()
        self.events = Notes()
        self.gaps = Notes()
        self.torn_lines = 0
        self.lost_lines = 0
        self.refused = 0
        self.unordered = 0
        self._since = since
        self._until = until
        self._given: dict[str, Any] = {}
        self._start: Line | None = None  # of the present file
        self._end: Line | None = None
        self._time = 0.0  # of the latest line
        self._slot_time = -math.inf  # and of the latest slot
        self._was_ok = True

    def read(self, files: list[Path], advance: Advance = lambda _: None) -> "Audit":
        """All files are read, since neither a name nor a clock says for sure what one holds."""
        is_live = bool(files) and is_being_written(files[-1])
        for path in files:
            self._read_file(path, advance, is_live=is_live and path == files[-1])
        if not is_live:
            self._check_end()
        ledger = self.ledger
        ledger.close()
        if ledger.lapses:
            text = f"reports were lost at {counted(ledger.lapses, 'place')} in all"
            self.gaps.add(ledger.whole.end, "unreported", text)
        return self

    def _read_file(self, path: Path, advance: Advance, *, is_live: bool) -> None:
        lines = 0
        is_torn = False
        for batch in lines_of(path, DECODER, advance):
            for line in batch:
                if not lines and (line is None or line.event != "start"):
                    self._start = None
                if is_torn:
                    self._torn(DAMAGED)
                lines += 1
                is_torn = line is None or not self._take(line)
        if is_torn:  # a kill can tear the last line, but it leaves the rest of the file whole
            is_cut = self._start is None or self._end is not None or not is_whole(path)
            self._torn(DAMAGED if is_cut else None)
        elif not lines and not is_live:
            self._gap("empty", f"the file {path.name} is empty", DAMAGED, is_timeless=True)

    def _take(self, line: Line) -> bool:
        """False if it makes no sense."""
        ledger = self.ledger
        if line.event != "slot":
            self._time = line.time
            self._take_event(line)
            return True
        if line.decision is None or self._start is None or ledger.last is None:
            return False
        self._time = line.time
        self._end = None
        if not -_PAUSE_S < line.time - self._slot_time < _PAUSE_S:
            self._note_jump(line.time)
        self._slot_time = line.time
        last = ledger.last
        is_next = line.slots == last.slots + 1
        if is_next and self._since <= line.time <= self._until:
            ledger.take(last, line, line.decision)
            return True
        ledger.lose_count()
        if not is_next:
            text = f"slot {last.slots:,} is followed by slot {line.slots:,}"
            self._gap("missing", text, DAMAGED, since=last.time)
        ledger.resume_at(line)
        return True

    def _note_jump(self, time: float) -> None:
        """A link orders nothing while it gets no report. A clock that goes back may hide slots."""
        ledger = self.ledger
        before = self._slot_time
        if 0.0 < time - before < _PAUSE_S * ledger.settings.slot_ms / 1000.0:
            return
        ledger.cut()
        ledger.set_time(time)
        early, late = sorted((before, time))
        if before == -math.inf or late < self._since or early > self._until:
            return
        if time > before:
            self.gaps.add(before, "pause", f"no slot was reported for {time - before:,.1f} s")
            ledger.timeline.add_pause(max(before, self._since), min(time, self._until))
        else:
            hides_slots = early < self._since or late > self._until
            text = f"the clock went back by {before - time:,.1f} s"
            self._gap("pause", text, DAMAGED if hides_slots else None, is_timeless=True)

    def _take_event(self, line: Line) -> None:
        ledger = self.ledger
        is_in_span = self._since <= line.time <= self._until
        if line.event == "start":
            self._take_start(line)
        elif line.event == "end":
            self._end = line
        elif line.event == "settings" and isinstance(line.new, dict):
            if not isinstance(line.old, dict):
                text = f"created, with a budget of {line.new.get('max_pu_loss')}"
                self._event("settings", text, notes.creation(line.new))
            self._take_settings(line.new)
        elif line.event == "silence":
            self._take_silence(line.silenced)
        elif line.event == "status":
            self._take_status(line)
        elif line.event == "shared_pu":
            text = "gave way to another radio" if line.held else "no longer had to give way"
            self._event("shared_pu", f"the link {text}")
        elif line.event == "both_sent":
            self._event("both_sent", f"link {line.other[:64]} had sent beside the same owner")
            ledger.add_past_fault(SHARED, line.time)
        elif line.event == "resync":
            self._event("resync", "the radio started afresh")
            ledger.lose_count()
        elif line.event == "deleted":
            self._event("deleted", "the link was deleted")
            self._forget_link()
        elif line.event == "refused" and is_in_span:
            if not self.refused:
                self._event("refused", f"a report was refused: {line.cause[:300]}")
            self.refused += 1
            ledger.write_off()
        elif line.event == "unordered" and is_in_span:
            if not self.unordered:
                self._event("unordered", UNORDERED.reason)
            self.unordered += 1
            ledger.add_fault(UNORDERED, line.time, line.time)
        elif line.event == "lost" and line.time >= self._since:
            self.lost_lines += line.lines
            self._gap("lost", f"the disk lost {counted(line.lines, 'line')}", DAMAGED)

    def _take_start(self, line: Line) -> None:
        """A file's first line. Its counts tell what happened since the file before."""
        ledger = self.ledger
        is_old = line.format < FIRST_WITH_COUNTS
        if ledger.last is not None:
            self._check_seam(ledger.last, line)
        elif line.slots and line.time >= self._since:
            has_sent = line.sent or line.unordered or line.books.visible
            text = f"{counted(line.slots, 'slot')} came before the record"
            self._gap("earlier", text, BEGINS_LATE if has_sent else None, is_timeless=True)
        if not (line.follows or is_old):
            ledger.lose_count()
            ledger.cut()
            ledger.doubt = None
        ledger.resume_at(line)
        if self._slot_time > 0.0:  # so that the stretches join up
            ledger.set_time(self._slot_time)
        ledger.is_old = is_old
        self._start = line
        self._end = None
        self._take_silence(line.silenced)
        self._take_settings(line.settings)

    def _check_seam(self, before: Line, line: Line) -> None:
        start = self._start
        end = self._end
        missing = line.slots - before.slots
        has_stopped = end is not None and not end.continues
        if start is None or line.seed != start.seed or missing < 0:
            is_plain = has_stopped and not line.slots
            text = "the link was made anew" if is_plain else "the link lost its latest state"
            self._gap("reset", text, None if is_plain else DAMAGED, since=before.time)
            self._forget_link()
            return
        was_killed = end is None and not line.follows and missing <= MOST_LOST_TO_A_KILL
        has_sent = line.sent != before.sent or line.unordered != before.unordered
        goes_on = line.follows and end is not None and not missing
        is_old = start.format < FIRST_WITH_COUNTS
        if not (line.follows or is_old):
            self._event("restart", "the controller was started again")
        is_bounded = was_killed or goes_on or (has_stopped and not has_sent)
        if missing:
            self._take_missing(before, line, is_bounded, can_sum=line.format == start.format)
        elif not (is_bounded or is_old):
            self._gap("missing", "the end of a file is missing", DAMAGED, since=before.time)

    def _take_missing(self, before: Line, line: Line, is_bounded: bool, *, can_sum: bool) -> None:
        slots = line.slots - before.slots
        sent = line.sent - before.sent
        lasted = slots * self.ledger.settings.slot_ms / 1000.0
        if is_bounded and before.time + lasted < self._since:
            return
        can_sum = can_sum and self._since <= before.time <= self._until
        is_damaged = not is_bounded or (sent != 0 and not can_sum)
        text = f"the record lacks {counted(slots, 'slot')}, with {counted(sent, 'transmission')}"
        self._gap("missing", text, DAMAGED if is_damaged else None, since=before.time)
        if can_sum:
            self._slot_time = min(before.time + lasted, max(line.time, before.time))
            after = msgspec.structs.replace(line, time=self._slot_time)
            self.ledger.bridge(before, after, is_damaged=is_damaged)

    def _forget_link(self) -> None:
        self.ledger.lose_count()
        self.ledger.cut()
        self.ledger.resume_at(None)
        self._given = {}

    def _take_settings(self, given: dict[str, Any]) -> None:
        if self._given and (text := describe_changes(self._given, given)):
            self._event("settings", text, notes.changes(self._given, given))
        self._given = given
        try:
            self.ledger.reconfigure(recorded_settings(given))
        except ValidationError as error:
            text = f"the settings cannot be read: {explain(error)}"
            self._gap("torn", text, DAMAGED, is_timeless=True)

    def _take_silence(self, is_silenced: bool) -> None:
        if is_silenced and not self.ledger.is_silenced:
            self._event("silence", "silenced", "the radio was silenced")
        elif self.ledger.is_silenced and not is_silenced:
            self._event("silence", "the silence was lifted")
        self.ledger.set_silence(is_silenced)

    def _take_status(self, line: Line) -> None:
        if not (line.ok and self._was_ok):
            plain = "the warning ended" if line.ok else f"the operator was warned: “{line.new}”"
            self._event("status", f"from {line.old} to {line.new}", plain)
        self._was_ok = line.ok
        doubt = _DOUBTS.get(str(line.new))
        if line.new == "Shares its PU" and self._start and self._start.format < FIRST_TO_GIVE_WAY:
            doubt = SHARED
        if doubt is not None:
            self.ledger.add_past_fault(doubt, line.time)
        self.ledger.book()
        self.ledger.doubt = doubt

    def _check_end(self) -> None:
        self.ledger.write_off()
        if self._start is None or self._start.format < FIRST_WITH_COUNTS:
            return
        if self._time > self._until:
            return
        if self._end is None:
            text = "the record breaks off: it was cut or copied, or the controller was killed"
            was_in_use = self._slot_time > 0.0 or self._start.slots
            self._gap("unfinished", text, BREAKS_OFF if was_in_use else None, is_timeless=True)
        elif self._end.continues:
            text = "the record goes on in a file that is missing"
            self._gap("missing", text, DAMAGED, is_timeless=True)

    def _torn(self, fault: Fault | None) -> None:
        self.torn_lines += 1
        text = "a line is cut short or cannot be read"
        self._gap("torn", text, fault, is_timeless=not self._time)

    def _event(self, kind: str, text: str, plain: str = "") -> None:
        if self._since <= self._time <= self._until:
            self.events.add(self._time, kind, text, plain)

    def _gap(
        self,
        kind: str,
        text: str,
        fault: Fault | None,
        *,
        since: float | None = None,
        is_timeless: bool = False,
    ) -> None:
        """It counts if it reaches into the span, or if nothing tells when it was."""
        start, end = sorted((self._time, self._time if since is None else since))
        if is_timeless or (start <= self._until and end >= self._since):
            self.gaps.add(start, kind, text)
            if fault is not None:
                self.ledger.add_fault(fault, start, end)
