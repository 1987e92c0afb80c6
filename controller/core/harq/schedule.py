"""What a link asks of the PU's schedule. Process number i has chain number i."""

from dataclasses import dataclass, field
from typing import Literal

from controller.core.chain.chain import Chain
from controller.core.chain.packets import Settlement
from controller.core.guard.records import Notice, Try
from controller.core.harq.process import Process
from controller.core.report import Feedback, Grant, SlotReport


@dataclass(slots=True)
class Schedule:
    """Each event returns the tries whose fate it brought out, for the link to book."""

    kind: str = ""  # its name in a snapshot
    processes: list[Process] = field(default_factory=list)

    def chain_count(self) -> int:
        raise NotImplementedError

    def chain_of(self, slot: int) -> int:
        raise NotImplementedError

    def number_of(self, chain: int) -> int:
        """The number of the chain's process, as the radio knows it."""
        return chain

    def granted_phone(self, slot: int) -> int | None:
        """Whose try a coming slot will hold, if a grant has named it."""
        return None

    def identify(
        self, slot: int, report: SlotReport, chains: list[Chain], settled: Settlement
    ) -> int | None:
        """Whose try the reported slot held. No chain may hang on another phone's packet."""
        raise NotImplementedError

    def foresee(self, slot: int) -> tuple[int, Notice, int]:
        """A coming slot's chain, what is known of the PU in it, and which try it would make."""
        raise NotImplementedError

    def grant_counts(self) -> dict[str, int] | None:
        """What became of the grants, if there are any."""
        return None

    def hides_failures(self) -> bool:
        """Whether a failed try looks just like one that arrived."""
        return False

    def check(self, grant: Grant | Literal[False]) -> None:
        """Raise if a report of this link cannot carry that grant."""
        raise NotImplementedError

    def believe(self, slot: int, report: SlotReport) -> tuple[Feedback, float | None]:
        """The feedback and the PU's rate to believe for the reported slot."""
        raise NotImplementedError

    def on_slot(
        self, slot: int, tried: Try, chain: Chain, deadline: int | None, settled: Settlement
    ) -> list[Try]:
        """The slot was reported, and its chain has taken what the SU's receiver got."""
        raise NotImplementedError

    def on_grant(
        self, slot: int, report: SlotReport, chains: list[Chain], settled: Settlement
    ) -> list[Try]:
        """The report told what it knows of this coming slot."""
        return []

    def on_gap(self, missed: range, deadline: int | None) -> int:
        """These slots were never reported. Return how many packets they may have seen dropped."""
        raise NotImplementedError

    def on_resync(self) -> list[Try]:
        """The radio restarted, and any number of slots went by."""
        self.lose_count()
        return []

    def lose_count(self) -> None:
        for process in self.processes:
            process.lose_count()
