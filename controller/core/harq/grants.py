"""Asynchronous HARQ: a grant gives each slot to a process, a few slots ahead.

No ACK is sent. A try waits for its process's next grant: a repeat is a NACK, and new data an ACK.
The link begins with the processes of a PU that has no name, and adds those of named phones as
their grants come. After all their chains come `lead` spare ones, for the slots without a grant.
"""

from dataclasses import dataclass, field
from typing import Final, Literal

from controller.core.chain.chain import Chain
from controller.core.chain.packets import Settlement
from controller.core.errors import MalformedError
from controller.core.guard.records import Notice, Try
from controller.core.harq.process import MOST_NAMED, Process, process_key
from controller.core.harq.schedule import Schedule
from controller.core.report import Feedback, Grant, SlotReport
from controller.core.settings import MAX_LANES

NOBODY: Final = -1  # the owner of a slot for which there is known to be no grant
# Slots without a grant, after which a try counts as ACKed and its chain is given up.
SHORTEST_SILENCE: Final = 100
FIRST_SILENCE: Final = 2000  # until a repeat has shown how long the cell takes
GAPS_KEPT: Final = 16
# After so many grants without a repeat, the cell may never repeat, and new data proves no ACK.
BLIND_AFTER: Final = 1500

COUNTED: Final = (
    "heard",  # grants that were followed
    "ack",  # tries, by what the grants told of them
    "nack",
    "unseen",  # tries of which they could tell nothing, in a cell without repeats
    "missed",  # reports without a word of the grant
    "contradictory",  # grants at odds with earlier ones
    "disproved",  # repeats that the SU's receiver found to be another packet
    "unannounced",  # slots reported free, in which the PU sent
    "unheard",  # granted slots reported idle
)


@dataclass(slots=True)
class Grants(Schedule):
    kind: str = "grants"
    lead: int = 1  # slots from a grant to its try
    # The coming slots' processes. A missed grant leaves no entry.
    owners: dict[int, int] = field(default_factory=dict)
    named: dict[int, int] = field(default_factory=dict)  # each one's index, by its key
    last_missed: int = -1  # the latest slot whose grant is not known
    gaps: list[int] = field(default_factory=list)  # from the latest tries to their repeats
    silence: int = FIRST_SILENCE
    since_repeat: int = BLIND_AFTER  # grants
    most_tries: int = 1  # that a packet has had: the cell's deadline is at least that
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTED, 0))

    @property
    def width(self) -> int:
        """The processes that one phone has."""
        return len(self.processes) - len(self.named)

    def hides_failures(self) -> bool:
        return self.since_repeat >= BLIND_AFTER

    def chain_count(self) -> int:
        return len(self.processes) + self.lead

    def chain_of(self, slot: int) -> int:
        owner = self.owners.get(slot, NOBODY)
        return len(self.processes) + slot % self.lead if owner == NOBODY else owner

    def number_of(self, chain: int) -> int:
        if chain >= len(self.processes):
            return MAX_LANES
        return chain if chain < self.width else self.processes[chain].number

    def granted_phone(self, slot: int) -> int | None:
        owner = self.owners.get(slot, NOBODY) if self.named else NOBODY
        return None if owner == NOBODY else self.processes[owner].pu_id

    def identify(
        self, slot: int, report: SlotReport, chains: list[Chain], settled: Settlement
    ) -> int | None:
        granted = self.granted_phone(slot)
        if report.pu_id is None or report.y_p == "idle":
            return granted
        if granted is not None and granted != report.pu_id:
            self._distrust(slot, "contradictory")
            chains[self.chain_of(slot)].end_packet(settled)
        return report.pu_id

    def foresee(self, slot: int) -> tuple[int, Notice, int]:
        owner = self.owners.get(slot)
        if owner is None or owner == NOBODY:
            return self.chain_of(slot), "missed" if owner is None else "free", 1
        return owner, "granted", self.processes[owner].tries + 1

    def grant_counts(self) -> dict[str, int]:
        return self.counts

    def check(self, grant: Grant | Literal[False]) -> None:
        if grant and grant["process"] >= self.width:
            raise MalformedError(
                f"grant.process: must be below this link's harq_processes, {self.width}"
            )

    def believe(self, slot: int, report: SlotReport) -> tuple[Feedback, float | None]:
        """If either the grant or `y_p` says that the PU sent, it did."""
        owner = self.owners.get(slot)
        feedback = report.y_p
        if owner == NOBODY and feedback != "idle":
            self._distrust(slot, "unannounced")
        if owner is None or owner == NOBODY:
            return feedback, report.pu_rate
        if feedback == "idle":
            self.counts["unheard"] += 1
            feedback = "unknown"
        return feedback, report.pu_rate or self.processes[owner].rate

    def on_slot(
        self, slot: int, tried: Try, chain: Chain, deadline: int | None, settled: Settlement
    ) -> list[Try]:
        owner = self.owners.pop(slot, None)
        if owner is None or owner == NOBODY:
            chain.reset(settled)  # another such slot may never come
            if tried.feedback != "unknown":
                return [tried]
            # Such a slot earns the SU no credit. That makes up for the NACK that its grant hides.
            return [tried.judged("unknown", "missed")]
        process = self.processes[owner]
        if settled.false_repeats and process.is_exact:
            self.counts["disproved"] += 1
        process.on_granted_try(tried, deadline)
        if process.is_exact:
            self.most_tries = max(self.most_tries, process.tries)
        process.may_be_last = deadline is None and process.tries >= self.most_tries
        if process.phase == "waiting":
            return []
        if process.phase != "nacked":
            chain.end_packet(settled)
        return [self._unseen(tried) if tried.feedback == "unknown" else tried]

    def on_grant(
        self, slot: int, report: SlotReport, chains: list[Chain], settled: Settlement
    ) -> list[Try]:
        grant = report.grant
        concluded: list[Try] = []
        if grant is False:
            self.owners[slot] = NOBODY
        elif grant is not None:
            concluded = self._take_grant(slot, grant, report, chains, settled)
        elif report.may_send is False:  # the SU loses nothing by it, so it is no fault
            self.last_missed = slot
        else:
            self._distrust(slot, "missed")
        index = slot % len(self.processes)  # a look at one process in each slot is enough
        if slot - self.processes[index].granted_slot > self._patience():
            concluded += self._conclude_by_silence(self.processes[index])
            self.processes[index].lose_count()
            chains[index].reset(settled)
        return concluded

    def on_gap(self, missed: range, deadline: int | None) -> int:
        for slot in missed[: self.lead]:
            if (owner := self.owners.pop(slot, NOBODY)) != NOBODY:
                self.processes[owner].on_unseen_slots(len(range(slot, missed.stop, self.lead)))
        self.last_missed = missed[-1] + self.lead
        return 0 if deadline is None else len(missed)

    def on_resync(self) -> list[Try]:
        waiting = [p.last_try for p in self.processes if p.phase == "waiting" and p.last_try]
        self.processes = [Process(pu_id=p.pu_id, number=p.number) for p in self.processes]
        self.owners = {}
        self.last_missed = -1
        self.lose_count()
        return [self._unseen(tried) for tried in waiting]

    def _take_grant(
        self, slot: int, grant: Grant, report: SlotReport, chains: list[Chain], settled: Settlement
    ) -> list[Try]:
        index = grant["process"]
        concluded: list[Try] = []
        if (pu_id := grant.get("pu_id")) is not None:
            key = process_key(pu_id, index)
            if key not in self.named:
                concluded = self._adopt(slot, Process(pu_id=pu_id, number=index), chains, settled)
            index = self.named[key]
        process = self.processes[index]
        if process.phase == "granted":
            self._distrust(slot, "contradictory")
            return concluded
        rate = grant.get("rate") or None
        if grant["new"]:
            concluded += self._take_new_data(process, chains[index], settled)
        else:
            concluded += self._take_repeat(slot, process, rate, chains[index], report, settled)
        process.on_grant(slot=slot, is_new=grant["new"], rate=rate)
        self.owners[slot] = index
        self.counts["heard"] += 1
        return concluded

    def _adopt(
        self, slot: int, process: Process, chains: list[Chain], settled: Settlement
    ) -> list[Try]:
        """Give it the chain of the process whose last grant is the oldest, or else a new one."""
        key = process_key(process.pu_id, process.number)
        index = self.width
        for other in range(self.width, len(self.processes)):
            if self.processes[other].granted_slot < self.processes[index].granted_slot:
                index = other
        stale = slot - max(FIRST_SILENCE, self._patience())
        is_stale = bool(self.named) and self.processes[index].granted_slot < stale
        if len(self.named) < MOST_NAMED and not is_stale:
            self.named[key] = len(self.processes)
            chains.insert(len(self.processes), Chain())
            self.processes.append(process)
            return []
        old = self.processes[index]
        self.named[key] = self.named.pop(process_key(old.pu_id, old.number))
        self.processes[index] = process
        chains[index].reset(settled)
        if slot - old.granted_slot > self._patience():
            return self._conclude_by_silence(old)
        return [self._unseen(old.last_try)] if old.phase == "waiting" and old.last_try else []

    def _take_new_data(self, process: Process, chain: Chain, settled: Settlement) -> list[Try]:
        self.since_repeat += 1
        chain.end_packet(settled)
        return self._conclude(process, acked=True)

    def _take_repeat(
        self,
        slot: int,
        process: Process,
        rate: float | None,
        chain: Chain,
        report: SlotReport,
        settled: Settlement,
    ) -> list[Try]:
        """Go on with the chain, unless the packet may be another than that of the last try."""
        self.since_repeat = 0
        if process.last_try is not None:
            self._learn_gap(slot - process.granted_slot)
        concluded = self._conclude(process, acked=False)
        missed_since = self.last_missed > process.granted_slot
        rate_changed = rate is not None and process.rate is not None and rate != process.rate
        if process.phase == "nacked" and not rate_changed:
            if not missed_since:
                return concluded
            if self._can_correct(report):
                chain.is_doubtful = True
                process.lose_count(1)
                return concluded
        if process.has_ended() and not missed_since:
            self.counts["contradictory"] += 1
        if process.phase == "acked":
            self.last_missed = slot  # the grant may have been another process's
            if process.last_try and process.last_try.sent:  # in doubt, the PU paid
                concluded.append(process.last_try.judged("nack", process.last_try.sight))
        chain.end_packet(settled)
        process.lose_count()
        return concluded

    def _can_correct(self, report: SlotReport) -> bool:
        """Whether the radio would tell of a chain that hangs on the wrong packet."""
        return report.received is not None

    def _learn_gap(self, gap: int) -> None:
        """A false repeat comes late, so the lower quartile stands for the cell's round trip."""
        self.gaps = [*self.gaps[1 - GAPS_KEPT :], gap]
        self.silence = max(SHORTEST_SILENCE, 2 * sorted(self.gaps)[len(self.gaps) // 4])

    def _patience(self) -> int:
        return self.silence

    def _conclude_by_silence(self, process: Process) -> list[Try]:
        """That is an ACK, unless the SU hit the try and its phone left before a repeat was due."""
        tried = process.last_try
        if process.phase != "waiting" or process.pu_id is None or not (tried and tried.sent):
            return self._conclude(process, acked=True)
        due = process.granted_slot + max(self.gaps, default=0)
        has_stayed = any(p.pu_id == process.pu_id and p.granted_slot > due for p in self.processes)
        return self._conclude(process, acked=has_stayed)

    def _conclude(self, process: Process, *, acked: bool) -> list[Try]:
        if process.phase != "waiting":
            return []
        tried = process.on_fate(acked=acked)
        if acked and process.may_be_last:  # new data would follow a failure, too
            return [self._unseen(tried.judged("unknown", tried.sight))]
        self.counts[tried.feedback] += 1
        return [self._unseen(tried) if self.hides_failures() else tried]

    def _unseen(self, tried: Try) -> Try:
        """In a cell that hides all failures, only the SU's sending is taken to spoil a try."""
        if not self.hides_failures():
            return tried.judged(tried.feedback, "blind")
        self.counts["unseen"] += 1
        return tried.judged("nack" if tried.sent else "ack", "assumed")

    def _distrust(self, slot: int, why: str) -> None:
        self.counts[why] += 1
        self.last_missed = max(self.last_missed, slot)
