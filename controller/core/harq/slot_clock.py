"""Places each report in time: the next slot, a later one, a retry or a mistake."""

from dataclasses import dataclass
from typing import Any

from controller.core.errors import ConflictError, MalformedError
from controller.core.report import SlotReport


@dataclass(slots=True)
class SlotClock:
    next_slot: int = 0  # never wraps, so that lanes keep their turn whatever the modulus
    last_report: tuple[Any, ...] | None = None  # its content, by which a retry is known
    # After a resync, the first slots can carry out orders that it voided. None until they begin.
    voided_until: int | None = 0

    @property
    def started(self) -> bool:
        return self.last_report is not None

    def is_retry(self, report: SlotReport, modulus: int | None) -> bool:
        last = self.next_slot - 1
        is_last_slot = report.slot == (last if modulus is None else last % modulus)
        return is_last_slot and report.content() == self.last_report

    def place(self, report: SlotReport, modulus: int | None) -> int:
        """The report's slot on the unwrapped count. On a circle, the nearer way round wins."""
        if report.slot is None:
            return self.next_slot
        if modulus is not None and report.slot >= modulus:
            raise MalformedError(f"slot: must be below this link's slot_modulus, {modulus}")
        expected = self.next_slot if modulus is None else self.next_slot % modulus
        if report.slot == expected:
            return self.next_slot
        if not self.started:
            return report.slot
        ahead = report.slot - expected
        if modulus is not None:
            ahead = (ahead + modulus // 2) % modulus - modulus // 2
        if ahead < 0:
            fault = "was already reported with other content" if ahead == -1 else "is in the past"
            raise ConflictError(
                f"slot {report.slot} {fault}; expected slot {expected}. "
                "If the radio restarted, resync the link"
            )
        return self.next_slot + ahead

    def follows_resync(self, slot: int) -> bool:
        return self.voided_until is None or slot < self.voided_until

    def advance(self, slot: int, report: SlotReport, lanes: int) -> None:
        if self.voided_until is None:
            self.voided_until = slot + lanes
        self.next_slot = slot + 1
        self.last_report = report.content()
