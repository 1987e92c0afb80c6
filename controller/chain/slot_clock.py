"""Places each report in time: the next slot, a later one, a retry or a mistake."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from controller.errors import ConflictError, MalformedError
from controller.report import Report

_Content = tuple[
    str, int | None, int | None, float | None, float | None, float | None, float | None
]
_Extras = tuple[float | None, bool | None, list[int] | None, bool | None]


_content = attrgetter("y_p", "y_s", "a_s", "snr", "snr_db", "pu_snr", "pu_snr_db")
# Apart from the rest, whose length format 1 has fixed.
_extras = attrgetter("pu_rate", "has_data", "received", "pu_received")


@dataclass(slots=True)
class SlotClock:
    next_slot: int = 0  # never wraps, so that lanes keep their turn whatever the modulus
    last_report: _Content | None = None
    # After a resync, the first slots can carry out orders that it voided. None until they begin.
    voided_until: int | None = 0
    last_extras: _Extras = (None, None, None, None)
    last_grant: Any = None

    @property
    def started(self) -> bool:
        return self.last_report is not None

    def is_retry(self, report: Report, modulus: int | None) -> bool:
        if report.slot is None:
            return False
        last = self.next_slot - 1
        is_last_slot = report.slot == (last if modulus is None else last % modulus)
        return is_last_slot and (_content(report), _extras(report), report.grant) == (
            self.last_report,
            self.last_extras,
            self.last_grant,
        )

    def place(self, report: Report, modulus: int | None) -> int:
        """The report's slot on the unwrapped count. On a circle, the nearer way round wins."""
        if report.slot is None:
            return self.next_slot
        if modulus is not None and report.slot >= modulus:
            raise MalformedError(f"slot: must be below this link's slot_modulus, {modulus}")
        if not self.started:
            return report.slot
        expected = self.next_slot if modulus is None else self.next_slot % modulus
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

    def advance(self, slot: int, report: Report, lanes: int) -> None:
        if self.voided_until is None:
            self.voided_until = slot + lanes
        self.next_slot, self.last_report = slot + 1, _content(report)
        self.last_extras, self.last_grant = _extras(report), report.grant
