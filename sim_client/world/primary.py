"""A legacy user on air: its ARQ, and its twin."""

from dataclasses import dataclass
from random import Random
from typing import Any

from mypy_extensions import mypyc_attr

from controller.core.errors import MalformedError
from controller.core.maths.units import from_db, to_db
from controller.core.report import Feedback, SlotReport
from controller.core.settings import MAX_RATE
from controller.wire.tdd import is_uplink
from sim_client.world.adapting import Adapting
from sim_client.world.channel import World
from sim_client.world.packet import PuPacket
from sim_client.world.traffic import Traffic


@dataclass(slots=True)
class Truth:
    """What a PU has really been through."""

    bits: float = 0.0
    tries: int = 0
    acks: int = 0
    drops: int = 0
    failures: int = 0  # in a row, up to now
    longest_failures: int = 0

    @property
    def drop_share(self) -> float:
        return self.drops / (self.acks + self.drops) if self.drops else 0.0

    def count(self, packet: PuPacket, acked: bool) -> None:
        self.tries += 1
        if acked:
            self.acks += 1
            self.bits += packet.rate
            self.failures = 0
            return
        self.failures += 1
        self.longest_failures = max(self.longest_failures, self.failures)
        if packet.is_last_try:
            self.drops += 1


@mypyc_attr(serializable=True)
class Arq:
    """Repeats each packet of a legacy user until it is acknowledged, or its tries are used up."""

    def __init__(self, world: World, rng: Random) -> None:
        # A user's class may answer in NumPy's types, or others that a compiled call would refuse.
        self.user: Any = world.pu(world.scenario.pu_rate, to_db(world.scenario.pu_snr), rng)
        if isinstance(self.user, Adapting):
            self.user.step_db = world.pu_step_db or self.user.step_db
            self.user.rate_step = world.pu_rate_step or self.user.rate_step
        self.packets: list[PuPacket | None] = [None] * world.processes
        self.truth = Truth()
        self._deadline = 1 if world.harq_off else world.arq_deadline
        self._gap = from_db(world.pu_gap_db)
        self._packets_made = 0

    def transmit(self, lane: int, su_was_on_air: bool) -> PuPacket | None:
        """The packet that goes on air in a slot for which there is data, if any."""
        return self.next_try(lane) if self.user.sends(su_was_on_air) else None

    def next_try(self, lane: int) -> PuPacket:
        packet = self.packets[lane]
        if packet is None:
            packet = PuPacket(self._packets_made, _checked(self.user.choose_rate()))
            self.packets[lane] = packet
            self._packets_made += 1
        packet.tries += 1
        packet.is_last_try = packet.tries == self._deadline
        return packet

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        return bool(self.user.decodes(packet, sinr / self._gap))

    def conclude(self, lane: int, packet: PuPacket, sinr: float, acked: bool) -> Feedback:
        self.user.react(packet, sinr, acked)
        _checked(packet.rate)  # it may have changed that since
        self.truth.count(packet, acked)
        if acked or packet.is_last_try:
            self.packets[lane] = None
        if acked:
            return "ack"
        return "nack" if self.user.sends_nacks else "unknown"


def _checked(rate: float) -> float:
    if not 0 < rate <= MAX_RATE:
        raise MalformedError(f"the PU chose a rate of {rate:g}, not one in (0, {MAX_RATE:g}]")
    return rate


@mypyc_attr(serializable=True)
class Primary:
    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        """One slot, at the PU's receiver. `sinr` is what the SU leaves, or None if it is idle."""
        raise NotImplementedError

    def complete(self, report: SlotReport) -> None:
        """Add what an adapter would know besides, of the slot that was just played."""

    def truths(self) -> tuple[Truth, Truth]:
        """Of the PU, and of its twin."""
        raise NotImplementedError


@mypyc_attr(serializable=True)
class Twins(Primary):
    """A PU, and a twin with the same fades and data that never meets the SU."""

    def __init__(self, world: World, seed: int) -> None:
        self._traffic = Traffic(world, Random(f"pu {seed}"))
        self.real = Arq(world, Random(f"wait {seed}"))
        self.twin = Arq(world, Random(f"wait {seed}"))
        self._su_was_on_air = False
        self._tdd = world.tdd
        self._slot = -1

    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        su_was_on_air = self._su_was_on_air
        self._su_was_on_air = sinr is not None
        self._slot += 1
        if not is_uplink(self._tdd, self._slot):
            return None, "idle"
        if not self._traffic.has_data(self.real.packets[lane] is not None):
            return None, "idle"
        self.real.user.interference = snr / sinr - 1 if sinr else 0.0
        self._try(self.twin, lane, snr, False)
        return self._try(self.real, lane, snr if sinr is None else sinr, su_was_on_air)

    def truths(self) -> tuple[Truth, Truth]:
        return self.real.truth, self.twin.truth

    def _try(
        self, pu: Arq, lane: int, sinr: float, su_was_on_air: bool
    ) -> tuple[PuPacket | None, Feedback]:
        packet = pu.transmit(lane, su_was_on_air)
        if packet is None:
            return None, "idle"
        packet.rate = self._traffic.rate or packet.rate
        return packet, pu.conclude(lane, packet, sinr, pu.decodes(packet, sinr))
