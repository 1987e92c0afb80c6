"""A link in process that leaves a trace, as one in a server does."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from controller import Decision, Link
from controller.core.report import SlotReport
from controller.trace.folder import MAX_BACKLOG, TraceFolder
from controller.trace.tracer import Tracer


@contextmanager
def tracing(path: Path) -> Iterator[TraceFolder]:
    with closing(TraceFolder(path)) as folder:
        folder.begin()
        yield folder


class TracedLink:
    """Its clock is the air's: slots times their length."""

    def __init__(self, link: Link, name: str, folder: TraceFolder) -> None:
        self._link = link
        self._name = name
        self._slots_on_air = 0
        started = time.time()
        slot_s = link.config.slot_ms / 1000
        self._tracer = Tracer(folder, lambda: started + self._slots_on_air * slot_s)

    def step(self, report: SlotReport) -> Decision:
        while self._tracer.folder.backlog > MAX_BACKLOG / 2:
            time.sleep(0.01)  # unlike a radio, a simulator can wait, and so loses no line
        link = self._link
        slots = link.core.slots()
        self._tracer.prepare(self._name, link)
        decision = link.step(report)
        if link.core.slots() > slots:  # else it was a retry
            self._slots_on_air = link.core.receipt().unwrapped_slot + 1
            self._tracer.slot(self._name, link, report, decision)
        return decision

    def close(self) -> None:
        """The link ends with its run. Else a later run in the folder would look like lost state."""
        self._tracer.prepare(self._name, self._link)
        self._tracer.event(self._name, "deleted")
