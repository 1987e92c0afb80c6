"""The slots that a link heard while it was silenced, from its trace."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from pydantic import ValidationError

from controller.core.errors import MalformedError
from controller.core.report import Grant, slot_report
from controller.core.settings import Settings
from controller.survey.records import Event, Slot, Source
from controller.trace.reading import Advance, find_links, lines_of
from controller.wire.report import Report
from controller.wire.settings import recorded_settings


class _Decision(msgspec.Struct):
    slot: int = 0
    idle_reason: str | None = None


class _Line(msgspec.Struct):
    event: str
    report: dict[str, Any] = {}
    decision: _Decision = msgspec.field(default_factory=_Decision)
    settings: dict[str, Any] = {}
    new: Any = None


_DECODER = msgspec.json.Decoder(_Line)


def silenced_files(folder: Path, link: str | None) -> list[Path]:
    """Of several links that were silenced, `link` must name one."""
    links = {
        name: files
        for name, files in find_links(folder, None).items()
        if link in (None, name) and any(_silent_lines(files, Source("", None), lambda _: None))
    }
    if not links:
        raise MalformedError(f"{folder} has no slot of a silenced link; silence it, and listen")
    if len(links) > 1:
        raise MalformedError(f"{folder} has several links: pick {' or '.join(links)} with --link")
    return next(iter(links.values()))


def slots_heard(files: list[Path], source: Source, advance: Advance) -> Iterator[Slot]:
    earlier: deque[Report] = deque()  # the latest, each of which told of a coming slot
    expected: int | None = None
    for number, (report, decided, settings) in enumerate(_silent_lines(files, source, advance)):
        is_first = decided != expected
        expected = settings.wrapped(decided + 1)
        if is_first:
            earlier.clear()
            source.breaks += 1 if number else 0
        told = earlier.popleft() if len(earlier) == settings.lanes else None
        earlier.append(report)
        index = (decided - settings.lanes) % source.frame_slots
        slot = Slot(number, index, [], is_first)
        slot.is_allowed = told is None or told.may_send is not False
        if settings.harq_processes and (told is None or told.grant is None):
            slot.is_allowed = False
        grant = told.grant if told else None
        if grant or report.y_p != "idle":
            slot.events.append(_try(report, grant or None, number, settings))
            source.has_crcs = source.has_crcs or slot.events[0].crc is not None
        yield slot


def _try(report: Report, grant: Grant | None, number: int, settings: Settings) -> Event:
    event = Event("try", pu_id=report.pu_id, rate=report.pu_rate or settings.pu_rate or 0.0)
    event.heard_snr = slot_report(report).linear_pu_snr()
    if report.y_p in ("ack", "nack") or settings.harq_processes is None:
        event.crc = report.y_p == "ack"
    if grant:
        event.pu_id = grant.get("pu_id") if report.pu_id is None else report.pu_id
        event.process = grant["process"]
        event.is_new = grant["new"]
        event.rate = grant.get("rate") or event.rate
    elif settings.harq_processes:  # its grant was missed, so it gets a process that none names
        event.process = settings.harq_processes
        event.is_new = True
    else:
        event.process = number % settings.lanes
    return event


def _silent_lines(
    files: list[Path], source: Source, advance: Advance
) -> Iterator[tuple[Report, int, Settings]]:
    """Each report, with the number of the slot that it decided."""
    settings = Settings()
    is_silenced = False
    for path in files:
        for batch in lines_of(path, _DECODER, advance):
            for line in batch:
                try:
                    if line is None:
                        source.torn_lines += 1
                    elif line.event == "start":
                        settings = recorded_settings(line.settings)
                    elif line.event == "settings" and isinstance(line.new, dict):
                        settings = recorded_settings(line.new)
                    elif line.event == "slot":
                        if line.decision.idle_reason != "not_allowed":
                            is_silenced = line.decision.idle_reason == "silenced"
                        if is_silenced:
                            _describe(source, settings)
                            yield Report.model_validate(line.report), line.decision.slot, settings
                except ValidationError:
                    source.torn_lines += 1


def _describe(source: Source, settings: Settings) -> None:
    source.settings = settings
    source.processes = settings.harq_processes
    source.deadline = settings.arq_deadline
    source.usual_lead = settings.lanes
    source.slot_ms = settings.slot_ms
