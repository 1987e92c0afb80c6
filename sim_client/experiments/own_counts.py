"""The owner's limits as the PU itself would count them, with no help from the link."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_client.scenario import Run
from sim_client.world.air import SnrAir
from sim_client.world.primary import Truth

_LIMITS = ("max_pu_failures", "max_pu_drops", "pu_floor", "max_duty")


class OwnCounts:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._sent = 0
        self._totals = [(0, 0, 0, 0, 0.0)]  # after each slot

    def note(self, pu: Truth, *, was_sent: bool) -> None:
        if was_sent:
            self._sent += 1
        self._totals.append((self._sent, pu.tries, pu.acks, pu.drops, pu.bits))

    def exceeded(self) -> list[str]:
        found = []
        for name in _LIMITS:
            if (limit := getattr(self._run, name)) is not None:
                worst = self.worst(name)
                if worst < limit if name == "pu_floor" else worst > limit:
                    found.append(name)
        return found

    def worst(self, name: str) -> float:
        """Of every window. A run that is shorter than one stands for it."""
        totals = np.array(self._totals)
        if name == "max_pu_failures":
            return _longest_under_su(np.diff(totals, axis=0))
        length = round(1000 * (self._run.window_s or 10.0) / self._run.slot_ms)
        span = min(length, len(totals) - 1)
        sent, _, acks, drops, bits = (totals[span:] - totals[:-span]).T
        if name == "max_duty":
            return float(sent.max() / length)
        if name == "pu_floor":
            return float(bits.min() / span)
        return float((drops / np.maximum(acks + drops, 1)).max())


def counts_alone(run: Run) -> OwnCounts:
    counts = OwnCounts(run)
    air = SnrAir(run.world, run.seed)
    for slot in range(run.slots):
        air.play(slot, None)
        counts.note(air.truths()[0], was_sent=False)
    return counts


def _longest_under_su(slots: NDArray[Any]) -> int:
    longest = 0
    run = 0
    for sent, tries, acks, _, _ in slots.tolist():
        if tries:
            run = run + 1 if sent and not acks else 0
            longest = max(longest, run)
    return longest
