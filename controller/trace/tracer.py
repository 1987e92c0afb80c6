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
from controller.pu.account import Books
from controller.pu.limits import LIMITS
from controller.report import FIELDS, Report
from controller.storage import journal
from controller.trace.folder import TraceFile, TraceFolder
from controller.trace.lines import FORMAT, PuLine

RELEASE = version("chain-decoding-controller")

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
    unordered: int
    books: Books
    pu: PuLine
    limits: dict[str, float]  # what each that is set is a limit on
    is_window_full: bool

    @classmethod
    def of(cls, now: float, link: Link, report: Report, decision: Decision) -> "SlotLine":
        """Just after the link has made that decision."""
        state = link.state
        lane = link.last_ordered
        learner = state.learner
        totals = state.totals
        meter = state.guard.meter
        limits = {
            limit.setting: limit.value(meter)
            for limit in LIMITS
            if getattr(link.config, limit.setting) is not None
        }
        return cls(
            time=now,
            event="slot",
            report={name: value for name in FIELDS if (value := getattr(report, name)) is not None},
            decision=decision,
            chance=lane.chance,
            gain=lane.bid.gain,
            harm=lane.quote.cost,
            price=learner.prices.loss.log_price if isinstance(learner, AdaptiveLearner) else None,
            wish=lane.bid.wish,
            slots=totals.slots,
            sent=totals.sent,
            gaps=totals.gaps,
            unordered=totals.unordered,
            books=state.guard.account.total,
            pu=_pu_line(link),
            limits=limits,
            is_window_full=meter.span == meter.window,
        )


def start_fields(link: Link) -> dict[str, object]:
    """Those of a `start` line that follow from the link's state."""
    state = link.state
    return {
        "settings": link.config.model_dump(),
        "silenced": state.silenced,
        "seed": str(state.seed),  # too long for some parsers' integers
        "slots": state.totals.slots,
        "sent": state.totals.sent,
        "gaps": state.totals.gaps,
        "unordered": state.totals.unordered,
        "books": state.guard.account.total,
        "pu": _pu_line(link),
    }


def _pu_line(link: Link) -> PuLine:
    counts = link.state.guard.meter.total
    runs = link.state.guard.meter.runs
    return PuLine(counts.tries, counts.acks, counts.drops, counts.bits, runs.present, runs.longest)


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
            release=RELEASE,
            format=FORMAT,
            follows=file is not None,
            **start_fields(link),
            state=b64encode(journal.snapshot(link).state).decode(),
        )

    def slot(self, name: str, link: Link, report: Report, decision: Decision) -> None:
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
