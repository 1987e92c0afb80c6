"""Turns a link's slots and events into lines. It only queues them, so no slot waits for a disk."""

import time
from base64 import b64encode
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import msgspec

from controller.config import LinkConfig
from controller.decision import Decision
from controller.learners.adaptive.learner import AdaptiveLearner
from controller.link import Link
from controller.pu.ledger import Books
from controller.report import Report
from controller.storage import journal
from controller.trace.folder import TraceFile, TraceFolder

RELEASE = version("chain-decoding-controller")

_FIELDS = tuple(Report.model_fields)
_encode = msgspec.json.Encoder().encode


class SlotLine(msgspec.Struct, gc=False):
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
    books: Books

    @classmethod
    def of(cls, now: float, link: Link, report: Report, decision: Decision) -> "SlotLine":
        """Just after the link has made that decision."""
        state, lane = link.state, link.last_ordered
        learner, totals = state.learner, state.totals
        return cls(
            time=now,
            event="slot",
            report={
                name: value for name in _FIELDS if (value := getattr(report, name)) is not None
            },
            decision=decision,
            chance=lane.outlook.chance,
            gain=lane.bid.gain,
            harm=lane.outlook.cost,
            price=learner.price.log_price if isinstance(learner, AdaptiveLearner) else None,
            wish=lane.bid.wish,
            slots=totals.slots,
            sent=totals.sent,
            gaps=totals.gaps,
            books=state.guard.ledger.total,
        )


class Tracer:
    """Call `prepare` before a link changes, so that a new file can begin with its state."""

    def __init__(self, folder: TraceFolder, clock: Callable[[], float] = time.time) -> None:
        self.folder, self._clock = folder, clock
        self._files: dict[str, TraceFile] = {}

    def prepare(self, name: str, link: Link) -> None:
        file = self._files.get(name)
        if (file is not None and file.is_open) or self.folder.is_behind:
            return
        self._files[name] = self.folder.new_file(name, self._clock(), after=file)
        totals = link.state.totals
        self.event(
            name,
            "start",
            link=name,
            release=RELEASE,
            settings=link.config.model_dump(),
            silenced=link.state.silenced,
            seed=str(link.state.seed),  # too long for some parsers' integers
            slots=totals.slots,
            sent=totals.sent,
            gaps=totals.gaps,
            books=link.state.guard.ledger.total,
            state=b64encode(journal.snapshot(link).state).decode(),
        )

    def slot(self, name: str, link: Link, report: Report, decision: Decision) -> None:
        line = _encode(SlotLine.of(self._clock(), link, report, decision))
        self.folder.queue(name, self._files.get(name), line)

    def settings(self, name: str, old: LinkConfig | None, new: LinkConfig) -> None:
        self.event(name, "settings", old=old and old.model_dump(), new=new.model_dump())

    def event(self, name: str, event: str, **fields: object) -> None:
        line = _encode({"time": self._clock(), "event": event, **fields})
        self.folder.queue(name, self._files.get(name), line)

    def end_file(self, name: str) -> None:
        """The link is gone, or its state no longer follows from the lines so far."""
        if file := self._files.pop(name, None):
            self.folder.end(file)
