"""Format 3's lines were decided by other rules for grants, and its radio holds those labels."""

from dataclasses import dataclass
from typing import Final

from controller.core.harq.grants import NOBODY, Grants
from controller.core.report import Feedback, SlotReport

_SILENCE: Final = 100


@dataclass(slots=True)
class Format3Grants(Grants):
    """It serves only while those lines are replayed."""

    kind: str = "grants of format 3"

    def believe(self, slot: int, report: SlotReport) -> tuple[Feedback, float | None]:
        owner = self.owners.get(slot, NOBODY)
        granted_rate = None if owner == NOBODY else self.processes[owner].rate
        return report.y_p, report.pu_rate or granted_rate

    def _can_correct(self, report: SlotReport) -> bool:
        return False

    def _patience(self) -> int:
        return _SILENCE
