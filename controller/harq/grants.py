"""Asynchronous HARQ: a grant gives each slot to a process, a few slots ahead.

No ACK is sent. A try waits for its process's next grant: a repeat is a NACK, and new data an ACK.
After the processes' lanes come `lead` spare ones, for the slots that belong to no process.
"""

from typing import Literal

from msgspec import field
from msgspec.structs import replace

from controller.chain.graph import Settlement
from controller.chain.lane import Lane
from controller.chain.observation import Notice, Try
from controller.errors import MalformedError
from controller.harq.process import Process
from controller.harq.schedule import Schedule
from controller.report import Feedback, Grant, Report

NOBODY = -1  # the owner of a slot for which there is known to be no grant
# Slots. A process that is not granted for so long had its ACK, and its chain is given up.
SILENCE = 100


class Grants(Schedule, tag="grants"):
    lead: int  # slots from a grant to its try
    # The coming slots' processes. A missed grant leaves no entry.
    owners: dict[int, int] = field(default_factory=dict)
    last_missed: int = -1  # the latest slot whose grant is not known
    # Tries whose fate was inferred, and grants that were of no use.
    counts: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("ack", "nack", "missed", "contradictory"), 0)
    )

    def lane_count(self) -> int:
        return len(self.processes) + self.lead

    def lane_of(self, slot: int) -> int:
        owner = self.owners.get(slot, NOBODY)
        return len(self.processes) + slot % self.lead if owner == NOBODY else owner

    def notice_of(self, slot: int) -> Notice:
        owner = self.owners.get(slot)
        if owner is None:
            return "missed"
        return "free" if owner == NOBODY else "granted"

    def grant_counts(self) -> dict[str, int]:
        return self.counts

    def check(self, grant: Grant | Literal[False]) -> None:
        if grant and grant["process"] >= len(self.processes):
            raise MalformedError(
                f"grant.process: must be below this link's harq_processes, {len(self.processes)}"
            )

    def read(self, slot: int, report: Report) -> tuple[Feedback, float | None]:
        owner = self.owners.get(slot, NOBODY)
        if owner == NOBODY:
            return report.y_p, report.pu_rate
        return report.y_p, report.pu_rate or self.processes[owner].rate

    def on_slot(
        self, slot: int, tried: Try, lane: Lane, deadline: int | None, settled: Settlement
    ) -> list[Try]:
        owner = self.owners.pop(slot, None)
        if owner is None or owner == NOBODY:
            lane.reset(settled)  # another such slot may never come
            if tried.feedback != "unknown":
                return [tried]
            # The PU's gain in a slot whose grant was missed is left out of the books. That makes
            # up for the NACKs that such grants hide.
            return [replace(tried, is_blind=True)] if owner == NOBODY or tried.sent else []
        process = self.processes[owner]
        process.on_granted_try(tried, deadline)
        if process.phase == "waiting":
            return []
        if process.phase != "nacked":
            lane.end_packet(settled)
        return [replace(tried, is_blind=tried.feedback == "unknown")]

    def on_grant(
        self, slot: int, report: Report, lanes: list[Lane], settled: Settlement
    ) -> list[Try]:
        grant, concluded = report.grant, []
        if grant is False:
            self.owners[slot] = NOBODY
        elif grant is None:
            self._distrust(slot, "missed")
        elif self.processes[grant["process"]].phase == "granted":
            self._distrust(slot, "contradictory")
        else:
            concluded = self._follow(slot, grant, lanes[grant["process"]], settled)
        index = slot % len(self.processes)  # a look at one process in each slot is enough
        if slot - self.processes[index].granted_slot > SILENCE:
            concluded += self._conclude(self.processes[index], acked=True)
            self.processes[index].lose_count()
            lanes[index].reset(settled)
        return concluded

    def on_gap(self, missed: range) -> None:
        for slot in missed[: self.lead]:
            if (owner := self.owners.pop(slot, NOBODY)) != NOBODY:
                self.processes[owner].on_unseen_slots(len(range(slot, missed.stop, self.lead)))
        self.last_missed = missed[-1] + self.lead

    def on_resync(self) -> list[Try]:
        waiting = [p.last_try for p in self.processes if p.phase == "waiting" and p.last_try]
        self.processes, self.owners, self.last_missed = [Process() for _ in self.processes], {}, -1
        self.lose_count()
        return [replace(tried, is_blind=True) for tried in waiting]

    def _follow(self, slot: int, grant: Grant, lane: Lane, settled: Settlement) -> list[Try]:
        """Give the slot to the grant's process."""
        process, rate = self.processes[grant["process"]], grant.get("rate") or None
        concluded = self._conclude(process, acked=grant["new"])
        if grant["new"]:
            lane.end_packet(settled)
        elif not self._surely_repeats(process, rate):
            lane.end_packet(settled)
            process.lose_count()
            if process.phase == "acked":
                self._distrust(slot, "contradictory")  # it may have been another process's
                if process.last_try and process.last_try.sent:  # in doubt, the PU paid
                    concluded.append(replace(process.last_try, feedback="nack"))
        process.on_grant(slot=slot, is_new=grant["new"], rate=rate)
        self.owners[slot] = grant["process"]
        return concluded

    def _surely_repeats(self, process: Process, rate: float | None) -> bool:
        """Whether the packet is that of the last try seen: a missed grant may have replaced it."""
        rate_changed = rate is not None and process.rate is not None and rate != process.rate
        missed_since = self.last_missed > process.granted_slot
        return process.phase == "nacked" and not rate_changed and not missed_since

    def _conclude(self, process: Process, *, acked: bool) -> list[Try]:
        if process.phase != "waiting":
            return []
        tried = process.on_verdict(acked=acked)
        self.counts[tried.feedback] += 1
        return [tried]

    def _distrust(self, slot: int, why: str) -> None:
        self.counts[why] += 1
        self.last_missed = slot
