"""What a link has counted since it was created."""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, Final

from controller.core.chain.observation import Observation
from controller.core.chain.packets import Packet, Settlement
from controller.core.report import Feedback


@dataclass(slots=True)
class Totals:
    slots: int = 0
    sent: int = 0
    y_p: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("ack", "nack", "idle", "unknown"), 0)
    )
    y_s: list[int] = field(default_factory=lambda: [0] * 7)
    y_s_lost: int = 0
    unjudged: int = 0  # transmissions whose report had neither `received` nor `y_s`
    states: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("unknown", "mutual", "known"), 0)
    )
    decoded: int = 0
    decoded_by_chain: int = 0
    dropped: int = 0
    bits: float = 0.0  # the sum of the decoded packets' rates
    gaps: int = 0
    late: int = 0
    voided: int = 0  # transmissions whose order no longer stood
    unordered: int = 0  # transmissions that never had one, whose reports were refused
    mispredictions: dict[str, int] = field(
        default_factory=lambda: dict.fromkeys(("snr", "missing", "unexpected", "repeat"), 0)
    )

    def copy(self) -> "Totals":
        copied = Totals(*_values_of(self))
        copied.y_p = self.y_p.copy()
        copied.y_s = self.y_s.copy()
        copied.states = self.states.copy()
        copied.mispredictions = self.mispredictions.copy()
        return copied

    def count_slot(self, y_p: Feedback, seen: Observation, surprised: bool) -> None:
        self.slots += 1
        if seen.tried.sent:
            self.sent += 1
            if surprised:
                self.mispredictions["snr"] += 1
        self.y_p[y_p] += 1
        self.states[seen.state] += 1
        if seen.outcome is None:
            self.y_s_lost += 1
            if seen.tried.sent:
                self.unjudged += 1
        else:
            self.y_s[seen.outcome - 1] += 1

    def count_packets(self, settled: Settlement, on_air: Packet | None) -> None:
        if settled.missing or settled.unexpected or settled.false_repeats:
            self.mispredictions["missing"] += settled.missing
            self.mispredictions["unexpected"] += settled.unexpected
            self.mispredictions["repeat"] += settled.false_repeats
        self.dropped += len(settled.dropped)
        for packet in settled.decoded:
            self.decoded += 1
            if not packet.matches(on_air):
                self.decoded_by_chain += 1
            self.bits += packet.rate


_values_of: Final[Any] = attrgetter(*[each.name for each in fields(Totals)])
