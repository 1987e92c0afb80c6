"""Audits the controller's labels against the receiver, and times each payload."""

from collections import deque
from collections.abc import Container
from dataclasses import dataclass, field

from controller.core.decision import Decision


@dataclass
class LabelCheck:
    bits: float = 0.0  # claimed by the controller and held by the receiver
    false_claims: int = 0  # claimed, but not held
    label_errors: int = 0  # reused, settled twice, or resent at another rate
    open: dict[int, float] = field(default_factory=dict)  # each unsettled label's rate
    # How many payloads took so many slots, from their first try to their decoding.
    delays: dict[int, int] = field(default_factory=dict)
    _last_label: int = 0
    _first_try: dict[int, int] = field(default_factory=dict)
    _requeued: deque[int] = field(default_factory=deque)  # first tries of dropped payloads

    def note_settled(self, decision: Decision, slot: int, received: Container[int]) -> None:
        for label in decision.decoded:
            rate = self._close(label)
            if label in received:
                self.bits += rate
                delay = slot - self._first_try.pop(label, slot) + 1
                self.delays[delay] = self.delays.get(delay, 0) + 1
            else:
                self.false_claims += 1
        for label in decision.dropped:
            self._close(label)
            if label in self._first_try:
                self._requeued.append(self._first_try.pop(label))

    def note_order(self, decision: Decision) -> None:
        label = decision.label
        if decision.retransmission:
            if self.open.get(label) != decision.rate:
                self.label_errors += 1
            return
        if label <= self._last_label:
            self.label_errors += 1
        self._last_label = label
        self.open[label] = decision.rate

    def note_transmission(self, label: int, slot: int) -> None:
        """A new label carries a dropped payload, if one is waiting."""
        if label not in self._first_try:
            self._first_try[label] = self._requeued.popleft() if self._requeued else slot

    def _close(self, label: int) -> float:
        if label not in self.open:
            self.label_errors += 1
        return self.open.pop(label, 0.0)
