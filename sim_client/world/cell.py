"""A PU with asynchronous HARQ: a base station grants each slot, and never sends an ACK."""

from collections import deque
from random import Random
from typing import Final, Literal

from mypy_extensions import mypyc_attr

from controller.core.report import Feedback, Grant
from controller.wire.tdd import is_uplink
from sim_client.world.channel import World
from sim_client.world.packet import PuPacket
from sim_client.world.primary import Arq, Primary, Truth
from sim_client.world.traffic import Traffic

# Slots from a try to its repeat. In NR-Scope's captures of commercial cells, 61% were 6.
GAPS: Final = (4, 6, 6, 6, 7, 11)


@mypyc_attr(serializable=True)
class Scheduler:
    """A repeat that is due goes first. New data takes the process that has been free longest."""

    def __init__(self, arq: Arq, rng: Random, round_trip: int = 0) -> None:
        self.arq = arq
        self._rng = rng
        self._round_trip = round_trip
        self._free = deque((0, process) for process in range(len(arq.packets)))  # from when
        self._due: dict[int, int] = {}  # by process
        self.tries: dict[int, tuple[int, PuPacket]] = {}  # by slot

    def grant(self, slot: int, has_data: bool, rate: float | None = None) -> Grant | Literal[False]:
        """A `rate` is a script's, for a new packet."""
        process = min(self._due, key=self._due.__getitem__, default=None)
        if process is not None and self._due[process] <= slot:
            del self._due[process]
        elif has_data and self._free and self._free[0][0] <= slot:
            _, process = self._free.popleft()
        else:
            return False
        packet = self.arq.next_try(process)
        if rate and packet.tries == 1:
            packet.rate = rate
        self.tries[slot] = process, packet
        return {"process": process, "new": packet.tries == 1, "rate": packet.rate}

    def conclude(self, slot: int, sinr: float, acked: bool | None = None) -> None:
        """End the slot's try, if it had one. Without a CRC result, the SINR decides."""
        if slot not in self.tries:
            return
        process, packet = self.tries.pop(slot)
        acked = self.arq.decodes(packet, sinr) if acked is None else acked
        self.arq.conclude(process, packet, sinr, acked)
        if self.arq.packets[process] is None:
            self._free.append((slot + self._round_trip, process))
        else:
            self._due[process] = slot + self._round_trip + self._rng.choice(GAPS)


@mypyc_attr(serializable=True)
class Granting(Primary):
    @property
    def current_try(self) -> tuple[int, PuPacket] | None:
        """The process and the packet of the present slot."""
        raise NotImplementedError

    def end_slot(self) -> Grant | Literal[False]:
        """Return the grant that a sniffer hears in it."""
        raise NotImplementedError


@mypyc_attr(serializable=True)
class Cell(Granting):
    """The PU, and a twin with the same fades and data that never meets the SU."""

    def __init__(self, world: World, seed: int) -> None:
        self._traffic = Traffic(world, Random(f"pu {seed}"))
        self._delay = world.lanes
        self.real = _scheduler(world, seed)
        self.twin = _scheduler(world, seed)
        self.slot = 0
        self._tdd = world.tdd

    @property
    def current_try(self) -> tuple[int, PuPacket] | None:
        return self.real.tries.get(self.slot)

    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        turn = self.current_try
        self.real.conclude(self.slot, snr if sinr is None else sinr)
        self.twin.conclude(self.slot, snr)
        return (turn[1], "unknown") if turn else (None, "idle")

    def end_slot(self) -> Grant | Literal[False]:
        later = self.slot + self._delay
        has_data = self._traffic.has_data(is_repeating=False)
        self.slot += 1
        if not is_uplink(self._tdd, later) or not self._traffic.is_in_frame:
            return False
        self.twin.grant(later, has_data, self._traffic.rate)
        return self.real.grant(later, has_data, self._traffic.rate)

    def truths(self) -> tuple[Truth, Truth]:
        return self.real.arq.truth, self.twin.arq.truth


def _scheduler(world: World, seed: int) -> Scheduler:
    return Scheduler(Arq(world, Random(f"wait {seed}")), Random(f"gaps {seed}"), world.round_trip)
