"""Which of the PU's ARQ processes has each slot, and when the fate of each try comes out.

A slot has a lane of its own, slot % lanes, unless a grant gives it to a process. Without
`harq_processes` there are no grants, so the lanes take turns and each slot brings its own
feedback. With them, a try waits for its process's next grant: a repeat is a NACK, and new data
an ACK.
"""

from copy import copy
from dataclasses import dataclass, field
from typing import Literal

from msgspec.structs import replace

from controller.chain.graph import Settlement
from controller.chain.lane import Lane
from controller.chain.observation import GRANTED, UNGRANTED, Observation, Outlook
from controller.errors import MalformedError
from controller.report import Grant

NOBODY = -1  # the turn of a slot for which there is known to be no grant
# Slots. A process that is not granted for so long had its ACK, and its chain is given up.
SILENCE = 100


@dataclass(slots=True)
class Process:
    slot: int | None = None  # of its latest grant, unless it has fallen silent
    rate: float | None = None
    tried: Observation | None = None  # its latest try, whose feedback is unknown while it waits


@dataclass(slots=True)
class Schedule:
    processes: list[Process] = field(default_factory=list)  # their lanes come first
    turns: dict[int, int] = field(default_factory=dict)  # the coming slots' processes
    last_missed: int = -1  # the latest slot whose grant is not known
    # Tries whose fate was inferred, and grants that were of no use.
    counts: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("ack", "nack", "missed", "contradictory"), 0)
    )
    concluded: list[Observation] = field(default_factory=list)  # for the link to take

    def check(self, grant: Grant | Literal[False]) -> None:
        if not self.processes:
            raise MalformedError("grant: needs the link's setting harq_processes")
        if grant and grant["process"] >= len(self.processes):
            raise MalformedError(
                f"grant.process: must be below this link's harq_processes, {len(self.processes)}"
            )

    def lane_of(self, slot: int, lanes: int) -> int:
        turn = self.turns.get(slot, NOBODY)
        return len(self.processes) + slot % lanes if turn == NOBODY else turn

    def process_of(self, slot: int) -> Process | None:
        turn = self.turns.get(slot, NOBODY)
        return None if turn == NOBODY else self.processes[turn]

    def foretell(self, slot: int, lane: Lane, outlook: Outlook) -> None:
        """Note whether the PU will send, in a slot whose grant was not missed."""
        outlook.pause = GRANTED
        if self.turns[slot] == NOBODY:  # no interference is as good as cancelled interference
            outlook.pause, lane.graph.pu_known = UNGRANTED, True

    def note_try(self, slot: int, seen: Observation, may_be_last: bool) -> None:
        """A slot was reported. New data follows a last try whether it arrived or not."""
        process, had_turn = self.process_of(slot), self.turns.pop(slot, None) is not None
        if seen.feedback != "unknown" or not self.processes:
            self.concluded.append(seen)
        elif process is None or may_be_last:
            # The PU's gain in a slot whose grant was missed is left out of the books. That makes
            # up for the NACKs that such grants hide.
            if had_turn or seen.sent:
                self.concluded.append(replace(seen, is_blind=True))
            return
        if process is not None:
            process.tried = Observation(
                seen.feedback, seen.sent, copy(seen.outlook), pu_rate=seen.pu_rate
            )

    def take_grant(
        self,
        grant: Grant | Literal[False] | None,
        slot: int,
        lanes: list[Lane],
        settled: Settlement,
    ) -> None:
        """Take what is known of a coming slot."""
        if grant is False:
            self.turns[slot] = NOBODY
        elif grant is None or grant["process"] in self.turns.values():  # its last is yet to come
            self.counts["missed" if grant is None else "contradictory"] += 1
            self.last_missed = slot
        else:
            self.turns[slot] = index = grant["process"]
            self._continue(self.processes[index], lanes[index], grant, slot, settled)
        index = slot % len(self.processes)  # one a slot is enough
        process = self.processes[index]
        if process.slot is not None and slot - process.slot > SILENCE:
            self._conclude(process, "ack")
            process.slot = None
            lanes[index].reset(settled)

    def skip(self, slot: int, last_granted: int) -> None:
        """The reports before `slot` were lost, and with them the grants up to `last_granted`."""
        self.turns = {later: turn for later, turn in self.turns.items() if later >= slot}
        self.last_missed = last_granted

    def start_over(self, processes: int) -> None:
        """The tries that still wait will never be concluded."""
        waiting = (p.tried for p in self.processes if p.tried and p.tried.feedback == "unknown")
        self.concluded += [replace(tried, is_blind=True) for tried in waiting]
        self.processes, self.turns, self.last_missed = [Process() for _ in range(processes)], {}, -1

    def _continue(
        self, process: Process, lane: Lane, grant: Grant, slot: int, settled: Settlement
    ) -> None:
        rate = grant.get("rate") or None
        self._conclude(process, "ack" if grant["new"] else "nack")
        if grant["new"]:
            lane.begin_packet(settled)
        elif not self._surely_repeats(process, rate):
            lane.lose_count(settled)
            if process.tried and process.tried.feedback == "ack":
                self.counts["contradictory"] += 1
                self.last_missed = slot  # it may have been another process's
                if process.tried.sent:  # in doubt, the PU paid
                    self.concluded.append(replace(process.tried, feedback="nack"))
        process.slot, process.tried = slot, None
        process.rate = rate if grant["new"] else rate or process.rate

    def _surely_repeats(self, process: Process, rate: float | None) -> bool:
        """Whether the packet is that of the last try seen: a missed grant may have replaced it."""
        if process.slot is None or process.tried is None or self.last_missed > process.slot:
            return False
        return process.tried.feedback == "nack" and (rate or process.rate) == (process.rate or rate)

    def _conclude(self, process: Process, feedback: Literal["ack", "nack"]) -> None:
        if process.tried and process.tried.feedback == "unknown":
            process.tried = replace(process.tried, feedback=feedback)
            self.concluded.append(process.tried)
            self.counts[feedback] += 1
