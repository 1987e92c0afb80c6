"""Replays a trace through today's link, and finds the first line that comes out otherwise."""

import math
from base64 import b64decode
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from controller.config import LinkConfig
from controller.errors import ControllerError
from controller.link import Link
from controller.replay import RecordedAdviser
from controller.report import Report
from controller.storage import journal
from controller.storage.records import Row
from controller.trace.reading import Advance, lines_of
from controller.trace.tracer import SlotLine

_lines = msgspec.json.Decoder(dict[str, Any])


@dataclass
class Verdict:
    slots: int = 0  # that were replayed, and agree
    torn: int = 0  # last lines of their files
    lost: int = 0  # lines that the writer dropped
    releases: set[str] = field(default_factory=set)
    difference: str | None = None


def verify(files: list[Path], advance: Advance = lambda _: None) -> Verdict:
    verdict = Verdict()
    for path in files:
        link, is_torn = None, False
        lines = (line for batch in lines_of(path, _lines, advance) for line in batch)
        for number, line in enumerate(lines, 1):
            if is_torn:
                verdict.difference = f"{path}, line {number - 1}, cannot be read"
                return verdict
            if line is None:
                is_torn, verdict.torn = True, verdict.torn + 1
                continue
            try:
                link = _replay(line, link, verdict)
            except (ControllerError, ValueError, LookupError, TypeError) as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else error
                verdict.difference = f"{path}, line {number}: {cause}"
                return verdict
    return verdict


def _replay(line: dict[str, Any], link: Link | None, verdict: Verdict) -> Link:
    event = line["event"]
    if event == "start":
        verdict.releases.add(line["release"])
        return journal.restore(Row("", b64decode(line["state"])))
    if link is None:
        raise ValueError("the file does not begin with the link's state")
    if event == "slot":
        _check_slot(line, link)
        verdict.slots += 1
    elif event == "settings":
        link.reconfigure(LinkConfig.model_validate(line["new"]))
    elif event == "silence":
        link.state.silenced = line["silenced"]
    elif event == "resync":
        link.resync(line["session"], line["last_label"])
    elif event == "lost":
        verdict.lost += line["lines"]
    return link


def _check_slot(line: dict[str, Any], link: Link) -> None:
    report, link.adviser = Report.model_validate(line["report"]), RecordedAdviser(line["wish"])
    decision = link.step(report)
    ours = msgspec.to_builtins(SlotLine.of(line["time"], link, report, decision))
    del ours["report"]
    if difference := _difference(line, ours, ""):
        raise ValueError(f"the decision for slot {decision.slot} differs: {difference}")


def _difference(traced: Any, ours: Any, name: str) -> str | None:
    if traced == ours:
        return None
    if isinstance(traced, dict) and isinstance(ours, dict):
        found = (_difference(traced.get(key), value, key) for key, value in ours.items())
        return next(filter(None, found), None)
    # Another machine's logarithm may round otherwise.
    is_number = isinstance(ours, float) and isinstance(traced, float | int)
    if is_number and math.isclose(traced, ours, rel_tol=1e-9, abs_tol=1e-12):
        return None
    return f"{name} is {traced} in the trace, but {ours} in the replay"
