"""The chain-decoding graph: which undecoded packets free which others.

Only the root is ever retransmitted, and only the present PU packet P is repeated, so any
cascade starts at one of the two. The whole graph therefore folds into what each of them
frees, and the edges between them:

    behind_root  ◄──  root  ◄─?─►  P  ──►  behind_pu
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from controller.core.chain.outcome import (
    MUTUAL,
    PU_CLEAR,
    PU_DECODES,
    PU_WAITS_ON_SU,
    SU_CLEAR,
    SU_DECODES,
    SU_WAITS_ON_PU,
    Outcome,
)
from controller.core.chain.packets import Packet, Settlement, bits
from controller.core.decision import CdState


@dataclass(slots=True)
class Branch:
    """SU packets that are freed together, and the slots whose signals that takes."""

    packets: list[Packet] = field(default_factory=list)
    slots: list[int] = field(default_factory=list)

    def absorb(self, other: "Branch") -> None:
        self.slots += other.slots
        self.packets += other.release()

    def release(self) -> list[Packet]:
        packets = self.packets
        self.packets = []
        self.slots = []
        return packets


@dataclass(slots=True)
class Graph:
    root: Packet | None = None
    root_failures: int = 0
    behind_root: Branch = field(default_factory=Branch)
    behind_pu: Branch = field(default_factory=Branch)
    root_frees_pu: bool = False
    pu_frees_root: bool = False
    pu_known: bool = False

    def state(self) -> tuple[CdState, int]:
        """The CD state, and b."""
        if self.root_frees_pu:
            return ("mutual" if self.pu_frees_root else "known"), 0
        if self.pu_known:
            return "known", 0
        waiting = len(self.behind_pu.packets)
        return "unknown", waiting + 1 if self.pu_frees_root else waiting

    def is_tied(self) -> bool:
        """Whether a chain is under way: P is not known, and a recording depends on it."""
        return self.root_frees_pu or self.pu_frees_root or bool(self.behind_pu.packets)

    def stored_slots(self) -> list[int]:
        return self.behind_root.slots + self.behind_pu.slots

    def stored_count(self) -> int:
        return len(self.behind_root.slots) + len(self.behind_pu.slots)

    def bits_at_stake(self) -> float:
        """The rates of the root and of all that it frees, summed."""
        return bits(self.behind_root.packets, self.root.rate if self.root else 0.0)

    def due_for_retransmission(self) -> Packet | None:
        """The root, unless an edge ties it to P already: then a new packet adds more."""
        return None if self.root_frees_pu or self.pu_frees_root else self.root

    def listen(self, outcome: Outcome, settled: Settlement) -> None:
        """Apply a slot in which the SU was idle."""
        if outcome in PU_CLEAR:
            self._decode_pu(settled)

    def send(
        self, packet: Packet, outcome: Outcome, slot: int, capacity: int, settled: Settlement
    ) -> None:
        """Apply a slot in which the SU sent `packet`."""
        if self.root is None:
            self.root = packet
        is_root = packet.matches(self.root)
        if is_root:
            self.root_failures += 1

        if outcome in (SU_CLEAR if self.pu_known else SU_DECODES):
            settled.decoded += self._release_root() if is_root else [packet]
        elif not (self._store(packet, outcome, slot, capacity) or is_root):
            settled.dropped.append(packet)
        if outcome in PU_DECODES:
            self._decode_pu(settled)

    def end_window(self, settled: Settlement) -> None:
        """P will not come again: keep what the root can reach, and drop the rest."""
        if self.root_frees_pu and self.behind_pu.packets:
            self.behind_root.absorb(self.behind_pu)
        elif self.behind_pu.slots:
            settled.dropped += self.behind_pu.release()
        self.root_frees_pu = False
        self.pu_frees_root = False
        self.pu_known = False

    def give_up_root(self, settled: Settlement) -> None:
        settled.dropped += self._release_root()

    def give_up(self, labels: Collection[int], settled: Settlement) -> None:
        """Take these packets out, wherever they are. What only the root frees goes with it."""
        if self.root is not None and self.root.label in labels:
            self.give_up_root(settled)
            self.root_frees_pu = False
            self.pu_frees_root = False
        for branch in (self.behind_root, self.behind_pu):
            settled.dropped += [packet for packet in branch.packets if packet.label in labels]
            branch.packets = [packet for packet in branch.packets if packet.label not in labels]

    def _store(self, packet: Packet, outcome: Outcome, slot: int, capacity: int) -> bool:
        """Add the signal's edges, if it has room and a use."""
        frees_pu = outcome in (PU_WAITS_ON_SU, MUTUAL)
        freed_by_pu = outcome in (SU_WAITS_ON_PU, MUTUAL)
        if self.pu_known or not (frees_pu or freed_by_pu):
            return False
        stored = self.stored_slots()
        if len(stored) >= capacity or slot in stored:  # a wrapped counter can repeat a number
            return False

        if packet.matches(self.root):
            self.root_frees_pu = frees_pu
            self.pu_frees_root = freed_by_pu
        elif freed_by_pu and (self.root_frees_pu or not frees_pu):
            self.behind_pu.packets.append(packet)
        elif self.pu_frees_root:
            # Decoding this packet would uncover P, then the old root and its whole chain.
            self.behind_pu.slots += self.behind_root.slots
            self.behind_pu.packets[:0] = self._release_root()
            self.root = packet
            self.root_frees_pu = True
            self.pu_frees_root = freed_by_pu
        else:
            return False
        self.behind_pu.slots.append(slot)
        return True

    def _decode_pu(self, settled: Settlement) -> None:
        if self.pu_frees_root:
            settled.decoded += self._release_root()
        if self.behind_pu.slots:
            settled.decoded += self.behind_pu.release()
        self.root_frees_pu = False
        self.pu_frees_root = False
        self.pu_known = True

    def _release_root(self) -> list[Packet]:
        root = self.root
        self.root = None
        self.root_failures = 0
        if root is None:
            return []
        return [root, *self.behind_root.release()] if self.behind_root.slots else [root]
