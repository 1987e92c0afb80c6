"""Turns a link's slots and events into lines. It only queues them, so no slot waits for a disk."""

import time
from base64 import b64encode
from collections.abc import Callable
from typing import Any

import msgspec

from controller.core.decision import Decision
from controller.core.readings import Sums
from controller.core.report import SlotReport
from controller.link import Link
from controller.release import VERSION
from controller.storage import journal
from controller.trace.folder import TraceFile, TraceFolder
from controller.trace.lines import FORMAT, PhoneLine, PuLine, TracedBooks
from controller.wire.settings import LinkConfig

_encode = msgspec.json.Encoder().encode


class SlotLine(msgspec.Struct, gc=False, omit_defaults=True):
    time: float
    event: str
    report: dict[str, Any]
    decision: Decision
    chance: float
    gain: float
    harm: float
    price: float | None
    wish: float | str | None
    slots: int
    sent: int
    gaps: int
    unordered: int
    books: TracedBooks
    pu: PuLine
    limits: dict[str, float]  # what each that is set is a limit on
    is_window_full: bool
    phones: list[PhoneLine] = []

    @classmethod
    def of(cls, now: float, link: Link, report: SlotReport, decision: Decision) -> "SlotLine":
        """Just after the link has made that decision."""
        receipt = link.core.receipt()
        sums = link.core.sums()
        return cls(
            time=now,
            event="slot",
            report=report.given(),
            decision=decision,
            chance=receipt.chance,
            gain=receipt.gain,
            harm=receipt.harm,
            price=receipt.log_price,
            wish=receipt.wish,
            slots=sums.slots,
            sent=sums.sent,
            gaps=sums.gaps,
            unordered=sums.unordered,
            books=TracedBooks(*sums.books),
            pu=_pu_line(sums),
            limits=sums.limits,
            is_window_full=sums.is_window_full,
            phones=_phone_lines(link, only_changed=True),
        )


def start_fields(link: Link) -> dict[str, object]:
    """Those of a `start` line that follow from the link's state."""
    overview = link.core.overview()
    sums = link.core.sums()
    return {
        "settings": link.config.model_dump(),
        "silenced": overview.silenced,
        "seed": str(overview.seed),  # too long for some parsers' integers
        "slots": sums.slots,
        "sent": sums.sent,
        "gaps": sums.gaps,
        "unordered": sums.unordered,
        "books": TracedBooks(*sums.books),
        "pu": _pu_line(sums),
        "phones": _phone_lines(link, only_changed=False),
    }


def _phone_lines(link: Link, *, only_changed: bool) -> list[PhoneLine]:
    return [
        msgspec.convert(sums, PhoneLine, from_attributes=True)
        for sums in link.core.phone_sums(only_changed=only_changed)
    ]


def _pu_line(sums: Sums) -> PuLine:
    return PuLine(
        tries=sums.tries,
        acks=sums.acks,
        drops=sums.drops,
        bits=sums.bits,
        failures=sums.failures,
        longest_failures=sums.longest_failures,
        doubts=sums.doubts,
    )


class Tracer:
    """Call `prepare` before a link changes, so that a new file can begin with its state."""

    def __init__(self, folder: TraceFolder, clock: Callable[[], float] = time.time) -> None:
        self.folder = folder
        self._clock = clock
        self._files: dict[str, TraceFile] = {}

    def prepare(self, name: str, link: Link) -> None:
        file = self._files.get(name)
        if (file is not None and file.is_open) or self.folder.is_behind:
            return
        self._files[name] = self.folder.new_file(name, self._clock(), after=file)
        self.event(
            name,
            "start",
            link=name,
            release=VERSION,
            format=FORMAT,
            follows=file is not None,
            **start_fields(link),
            state=b64encode(journal.snapshot(link).state).decode(),
        )

    def slot(self, name: str, link: Link, report: SlotReport, decision: Decision) -> None:
        now = self._clock()
        line = _encode(SlotLine.of(now, link, report, decision))
        self.folder.queue(name, self._files.get(name), line, now)

    def settings(self, name: str, old: LinkConfig | None, new: LinkConfig) -> None:
        self.event(name, "settings", old=old and old.model_dump(), new=new.model_dump())

    def event(self, name: str, event: str, **fields: object) -> None:
        now = self._clock()
        line = _encode({"time": now, "event": event, **fields})
        self.folder.queue(name, self._files.get(name), line, now)

    def end_file(self, name: str) -> None:
        """The link is gone."""
        if file := self._files.pop(name, None):
            self.folder.end(file, continues=False)
