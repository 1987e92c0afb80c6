"""Replays a trace through today's link. It passes only if it checked all that an audit reads."""

import math
from base64 import b64decode
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any

import msgspec

from controller.core.errors import ControllerError
from controller.core.report import slot_report
from controller.link import Link
from controller.storage import journal
from controller.storage.records import Row
from controller.trace.folder import is_being_written
from controller.trace.lines import FORMAT, MOST_LOST_TO_A_KILL, Line
from controller.trace.reading import Advance, is_whole, lines_of
from controller.trace.tracer import SlotLine, start_fields
from controller.wire.report import Report
from controller.wire.settings import LinkConfig

_FAULTS = (ControllerError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError)
_lines = msgspec.json.Decoder(dict[str, Any])


@dataclass
class Verification:
    slots: int = 0  # that were replayed, and agree
    torn: int = 0  # last lines of their files
    lost: int = 0  # lines that the writer dropped
    lost_to_kills: int = 0  # slots
    earlier: int = 0  # slots from before the first file
    releases: set[str] = field(default_factory=set)
    difference: str | None = None  # the first
    unchecked: str | None = None  # the first part that is not there to be checked


class _Replayer:
    def __init__(self) -> None:
        self.replay = Verification()
        self.link: Link | None = None
        self.end: dict[str, Any] | None = None  # of the latest file
        self._is_deleted = False

    def take_file(self, path: Path, advance: Advance) -> None:
        """A ValueError names the line that differs."""
        number = 0
        is_torn = False
        for batch in lines_of(path, _lines, advance):
            for line in batch:
                if is_torn:
                    raise ValueError(f"{path}, line {number}, cannot be read")
                number += 1
                is_torn = line is None
                try:
                    if line is not None:
                        self._take(line, path, is_first=number == 1)
                except _FAULTS as error:
                    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
                    raise ValueError(f"{path}, line {number}: {cause}") from None
        if is_torn:
            self.replay.torn += 1
        if is_torn and (number == 1 or self.end is not None or not is_whole(path)):
            self.skip(f"{path} is cut short or damaged")
        elif not number and not is_being_written(path):
            self.skip(f"{path} is empty")

    def check_end(self, path: Path) -> None:
        if self.end is not None and self.end["continues"]:
            self.skip(f"the file after {path} is missing")
        elif self.end is None and self.replay.slots:
            self.skip(f"{path} breaks off: it was cut or copied, or its server was killed")

    def skip(self, what: str) -> None:
        self.replay.unchecked = self.replay.unchecked or what

    def _take(self, line: dict[str, Any], path: Path, *, is_first: bool) -> None:
        event = line["event"]
        if is_first != (event == "start"):
            raise ValueError("a file begins with the link's state, and has it nowhere else")
        if event == "slot":
            msgspec.convert({"time": line["time"], "event": event}, Line)
        else:
            msgspec.convert(line, Line)
        if is_first:
            self._start(line, path)
            return
        link = self.link
        assert link is not None
        if self.end is not None:
            raise ValueError("it follows the file's end")
        if event == "slot":
            _check_slot(line, link)
            self.replay.slots += 1
        elif event == "settings":
            link.reconfigure(LinkConfig.model_validate_json(msgspec.json.encode(line["new"])))
        elif event == "silence" and line["silenced"]:
            link.core.silence()
        elif event == "silence":
            link.core.lift_silence()
        elif event == "shared_pu":
            link.core.share_pu(line["held"])
        elif event == "resync":
            link.resync(line["session"], line["last_label"])
        elif event == "unordered":
            link.core.count_unordered()
        elif event == "lost":
            self.replay.lost += line["lines"]
            self.skip(f"{line['lines']:,} lines were dropped for the disk, as {path} says")
        elif event == "deleted":
            self._is_deleted = True
        elif event == "end":
            self.end = line

    def _start(self, line: dict[str, Any], path: Path) -> None:
        self.replay.releases.add(str(line["release"]))
        if line.get("format") != FORMAT:
            raise ValueError("its decisions were made by another release's guard")
        link = journal.restore(Row("", b64decode(line["state"])))
        if difference := _difference(line, msgspec.to_builtins(start_fields(link)), ""):
            raise ValueError(f"it does not fit the link's state: {difference}")
        before = None if self._is_deleted else self.link
        if before is None:
            self.replay.earlier += link.core.slots()
        else:
            self._check_seam(before, link, path, follows=line["follows"])
        self.link = link
        self.end = None
        self._is_deleted = False

    def _check_seam(self, before: Link, link: Link, path: Path, *, follows: bool) -> None:
        missing = link.core.slots() - before.core.slots()
        was_killed = self.end is None and not follows
        if link.core.overview().seed != before.core.overview().seed or missing < 0:
            self.skip(f"{path} does not go on from the file before it")
        elif was_killed and missing <= MOST_LOST_TO_A_KILL:
            self.replay.lost_to_kills += missing
        elif missing or self.end is None:
            self.skip(f"{missing:,} slots, or other lines, are missing before {path}")


def verify(files: list[Path], advance: Advance = lambda _: None) -> Verification:
    replayer = _Replayer()
    try:
        for path in files:
            replayer.take_file(path, advance)
    except ValueError as error:
        replayer.replay.difference = str(error)
    if files and not is_being_written(files[-1]):
        replayer.check_end(files[-1])
    return replayer.replay


def _check_slot(line: dict[str, Any], link: Link) -> None:
    """A policy's answer is taken from the line, so its code is not needed."""
    report = slot_report(Report.model_validate(line["report"]))
    if link.core.earlier_answer(report):
        raise ValueError("it repeats the line before")
    link.core.take(report)
    decision = link.core.decide(line["wish"])
    ours = msgspec.to_builtins(SlotLine.of(line["time"], link, report, decision))
    del ours["report"]
    ours.setdefault("phones", None)  # so that a line cannot have any of its own
    if difference := _difference(line, ours, ""):
        raise ValueError(f"the decision for slot {decision.slot} differs: {difference}")


def _difference(traced: Any, ours: Any, name: str) -> str | None:
    if traced == ours:
        return None
    if isinstance(traced, dict) and isinstance(ours, dict):
        found = (_difference(traced.get(key), value, key) for key, value in ours.items())
        return next(filter(None, found), None)
    if isinstance(traced, list) and isinstance(ours, list) and len(traced) == len(ours):
        return next(filter(None, map(_difference, traced, ours, repeat(name))), None)
    # Another machine's logarithm may round otherwise.
    is_number = isinstance(ours, float) and isinstance(traced, float | int)
    if is_number and math.isclose(traced, ours, rel_tol=1e-9, abs_tol=1e-12):
        return None
    return f"{name} is {traced} in the trace, but {ours} in the replay"
