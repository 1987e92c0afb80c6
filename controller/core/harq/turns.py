"""Synchronous ARQ: the processes take turns, and each slot brings its own feedback."""

from dataclasses import dataclass, field
from typing import Literal

from controller.core.chain.chain import Chain
from controller.core.chain.packets import Settlement
from controller.core.errors import MalformedError
from controller.core.guard.records import Notice, Try
from controller.core.harq.process import MOST_NAMED, Process, process_key
from controller.core.harq.schedule import Schedule
from controller.core.report import Feedback, Grant, SlotReport


@dataclass(slots=True)
class Turns(Schedule):
    kind: str = "turns"
    # Processes whose packet was still open when another phone took their turn, the oldest first.
    interrupted: dict[int, Process] = field(default_factory=dict)

    def chain_count(self) -> int:
        return len(self.processes)

    def chain_of(self, slot: int) -> int:
        return slot % len(self.processes)

    def foresee(self, slot: int) -> tuple[int, Notice, int]:
        index = slot % len(self.processes)
        return index, "untold", self.processes[index].tries + 1

    def identify(
        self, slot: int, report: SlotReport, chains: list[Chain], settled: Settlement
    ) -> int | None:
        index = slot % len(self.processes)
        is_unnamed = report.pu_id is None and self.processes[index].pu_id is None
        if is_unnamed or report.y_p == "idle":
            return None
        if report.pu_id != self.processes[index].pu_id:
            self._hand_over(index, report.pu_id)
            chains[index].end_packet(settled)
        return report.pu_id

    def check(self, grant: Grant | Literal[False]) -> None:
        raise MalformedError("grant: needs the link's setting harq_processes")

    def believe(self, slot: int, report: SlotReport) -> tuple[Feedback, float | None]:
        return report.y_p, report.pu_rate

    def on_slot(
        self, slot: int, tried: Try, chain: Chain, deadline: int | None, settled: Settlement
    ) -> list[Try]:
        process = self.processes[slot % len(self.processes)]
        process.on_feedback(tried.feedback, deadline)
        if process.phase != "nacked":
            chain.end_packet(settled)
        return [tried]

    def on_gap(self, missed: range, deadline: int | None) -> int:
        turns = len(self.processes)
        possible_drops = 0
        for first in missed[:turns]:
            process = self.processes[first % turns]
            slots = len(range(first, missed.stop, turns))
            if deadline is not None:
                possible_drops += (min(process.tries, deadline - 1) + slots) // deadline
            process.on_unseen_slots(slots)
        for process in self.interrupted.values():
            process.on_unseen_slots(len(missed[::turns]))
        return possible_drops

    def lose_count(self) -> None:
        for process in (*self.processes, *self.interrupted.values()):
            process.lose_count()

    def _hand_over(self, index: int, pu_id: int | None) -> None:
        leaving = self.processes[index]
        coming = self.interrupted.pop(process_key(pu_id, index), None)
        self.processes[index] = coming or Process(pu_id=pu_id)
        if leaving.tries:
            self.interrupted[process_key(leaving.pu_id, index)] = leaving
        if len(self.interrupted) > MOST_NAMED:
            del self.interrupted[next(iter(self.interrupted))]
