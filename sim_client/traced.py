"""A link in process that leaves a trace, as one in a server does."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from controller import Decision, Link, Report
from controller.trace.folder import MAX_BACKLOG, TraceFolder
from controller.trace.tracer import Tracer
from sim_client.world.fading import SLOT_S


@contextmanager
def tracing(path: Path) -> Iterator[TraceFolder]:
    with closing(TraceFolder(path)) as folder:
        folder.begin()
        yield folder


class TracedLink:
    """Its clock is the air's, so that a second of the trace is a thousand slots."""

    def __init__(self, link: Link, name: str, folder: TraceFolder) -> None:
        self._link, self._name, started = link, name, time.time()
        self._tracer = Tracer(folder, lambda: started + SLOT_S * link.state.clock.next_slot)

    def step(self, report: Report) -> Decision:
        while self._tracer.folder.backlog > MAX_BACKLOG / 2:
            time.sleep(0.01)  # unlike a radio, a simulator can wait, and so loses no line
        link, previous = self._link, self._link.state.last_decision
        self._tracer.prepare(self._name, link)
        decision = link.step(report)
        if link.state.last_decision is not previous:  # else it was a retry
            self._tracer.slot(self._name, link, report, decision)
        return decision
