"""Legacy users. The first is the paper's; each of the others changes a habit or two."""

import itertools
from collections import deque
from math import log2, log10
from random import Random
from typing import ClassVar, Protocol

from controller.report import Feedback
from controller.units import capacity, clip, from_db, to_db
from sim_client.world.channel import World

BURST_PACKETS = 20  # on average, when the PU is bursty


class PuPacket:
    __slots__ = ("information", "number", "rate", "tries")

    def __init__(self, number: int, rate: float) -> None:
        self.number, self.rate, self.tries, self.information = number, rate, 0, 0.0


class Arq:
    """Type-I ARQ at a fixed rate, deaf to the SU."""

    usual_settings: ClassVar[dict[str, int]] = {}
    failure: ClassVar[Feedback] = "nack"

    def __init__(self, world: World, rng: Random) -> None:
        self._world, self._rng = world, rng
        self._numbers, self._gap = itertools.count(), from_db(world.pu_gap_db)
        self.packets: list[PuPacket | None] = [None] * world.processes
        self.bits = 0.0

    def transmit(self, lane: int, su_was_on_air: bool) -> PuPacket | None:
        """The packet that goes on air in a slot for which there is data, if any."""
        return self.next_try(lane)

    def next_try(self, lane: int) -> PuPacket:
        packet = self.packets[lane]
        if packet is None:
            packet = self.packets[lane] = PuPacket(next(self._numbers), self.new_rate())
        packet.tries += 1
        return packet

    def conclude(self, lane: int, packet: PuPacket, sinr: float, acked: bool) -> Feedback:
        self.react(packet, sinr, acked)
        self.bits += packet.rate * acked
        if acked or packet.tries == self._world.arq_deadline or self._world.harq_off:
            self.packets[lane] = None
        return "ack" if acked else self.failure

    def new_rate(self) -> float:
        return self._world.scenario.pu_rate

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        return log2(1 + sinr / self._gap) > packet.rate

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        """Adapt to how a try went."""


class Nr(Arq):
    """The paper's PU, scheduled as a 5G uplink is."""

    usual_settings: ClassVar = {"harq_processes": 16, "lanes": 2}


class AckOnly(Arq):
    failure = "unknown"


class Harq(Arq):
    """Incremental redundancy: the tries of a packet add up."""

    usual_settings: ClassVar = {"arq_deadline": 4}

    def decodes(self, packet: PuPacket, sinr: float) -> bool:
        packet.information += log2(1 + sinr / self._gap)
        return packet.information > packet.rate


def _rate_for(sinr_db: float, step: float) -> float:
    rate = capacity(from_db(sinr_db))
    return max(rate // step, 1) * step if step else rate


class RateAdapting(Arq):
    """Steers its rate by ACKs alone, so that one first try in ten fails."""

    usual_settings: ClassVar = {"arq_deadline": 4}
    step_db = 0.05

    def __init__(self, world: World, rng: Random) -> None:
        super().__init__(world, rng)
        self._level_db = to_db(world.scenario.pu_snr) - 10

    def new_rate(self) -> float:
        return _rate_for(self._level_db, self._world.pu_rate_step)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        if packet.tries == 1:
            step_db = (self._world.pu_step_db or self.step_db) * (1 if acked else -9)
            self._level_db = clip(self._level_db + step_db, -30.0, 100.0)


class Cellular(Harq):
    """Follows its smoothed SINR, with an outer loop that has srsENB's steps."""

    usual_settings: ClassVar = {"arq_deadline": 4, "lanes": 8}
    smoothing, margin_db = 0.05, 3.0
    step_db, steps_down, max_offset_db = 0.001, 19, 5.0
    rate_step = 0.0

    def __init__(self, world: World, rng: Random) -> None:
        super().__init__(world, rng)
        self._sinr_db, self._offset_db = to_db(world.scenario.pu_snr), 0.0

    def new_rate(self) -> float:
        sinr_db = self._sinr_db - self.margin_db + self._offset_db
        return _rate_for(sinr_db, self._world.pu_rate_step or self.rate_step)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        self._sinr_db += self.smoothing * (10 * log10(sinr + 1e-9) - self._sinr_db)
        self._step_offset(acked)

    def _step_offset(self, acked: bool) -> None:
        step_db = (self._world.pu_step_db or self.step_db) * (1 if acked else -self.steps_down)
        self._offset_db = clip(self._offset_db + step_db, -self.max_offset_db, self.max_offset_db)


class Cqi(Cellular):
    """Takes its rate from periodic channel reports, which come late."""

    period, delay, smoothing = 5, 4, 0.4
    step_db, steps_down, rate_step = 0.01, 9, 0.25

    def __init__(self, world: World, rng: Random) -> None:
        super().__init__(world, rng)
        self._slots, self._reports_db = 0, deque([self._sinr_db] * self.delay, self.delay)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        report_db = self._reports_db[-1]
        if self._slots % self.period == 0:
            report_db += self.smoothing * (to_db(sinr + 1e-9) - report_db)
        self._reports_db.append(report_db)
        self._slots, self._sinr_db = self._slots + 1, self._reports_db[0]
        if packet.tries == 1:
            self._step_offset(acked)


class Backoff(Arq):
    """Waits a random while after each try, and up to twice as long after each NACK."""

    first_window, last_window = 4, 256
    senses = False

    def __init__(self, world: World, rng: Random) -> None:
        super().__init__(world, rng)
        self._window, self._wait, self._draw = self.first_window, 0, 0.0

    def transmit(self, lane: int, su_was_on_air: bool) -> PuPacket | None:
        # One draw in every slot lets a PU and its twin fall back into step.
        self._draw = self._rng.random()
        if self.senses and su_was_on_air:
            return None
        if self._wait:
            self._wait -= 1
            return None
        return super().transmit(lane, su_was_on_air)

    def react(self, packet: PuPacket, sinr: float, acked: bool) -> None:
        self._window = self.first_window if acked else min(2 * self._window, self.last_window)
        self._wait = int(self._draw * self._window)


class Sensing(Backoff):
    senses = True


KINDS: dict[str, type[Arq]] = {
    "arq": Arq,
    "harq": Harq,
    "adaptive": RateAdapting,
    "cellular": Cellular,
    "cqi": Cqi,
    "backoff": Backoff,
    "sensing": Sensing,
    "ack-only": AckOnly,
    "nr": Nr,
}


class Traffic:
    """Whether the PU has something to send: always, in bursts, or as a recording says."""

    def __init__(self, world: World, rng: Random) -> None:
        self._rng, self._paused = rng, False
        self._pause_slots = BURST_PACKETS * (1 - world.pu_activity) / world.pu_activity
        self._recorded = itertools.cycle(world.pu_traffic) if world.pu_traffic else None
        self.rate: float | None = None  # the recording's, in this slot

    def has_data(self, is_repeating: bool) -> bool:
        if self._recorded:
            self.rate = next(self._recorded)
            return self.rate > 0
        if is_repeating or not self._pause_slots:
            return True
        if self._paused:
            self._paused = self._rng.random() >= 1 / (1 + self._pause_slots)
        else:
            self._paused = self._rng.random() < 1 / BURST_PACKETS
        return not self._paused


class LegacyUser(Protocol):
    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        """One slot, at the PU's receiver. `sinr` is what the SU leaves, or None if it is idle."""

    def bits(self) -> tuple[float, float]:
        """What the PU has delivered, and what it would have without the SU."""


class Twins:
    """A PU, and a twin with the same fades and data that never meets the SU."""

    def __init__(self, world: World, seed: int) -> None:
        self._traffic = Traffic(world, Random(f"pu {seed}"))
        self.real, self.twin = (KINDS[world.pu](world, Random(f"wait {seed}")) for _ in range(2))
        self._su_was_on_air = False

    def play(self, lane: int, snr: float, sinr: float | None) -> tuple[PuPacket | None, Feedback]:
        su_was_on_air, self._su_was_on_air = self._su_was_on_air, sinr is not None
        if not self._traffic.has_data(self.real.packets[lane] is not None):
            return None, "idle"
        self._try(self.twin, lane, snr, False)
        return self._try(self.real, lane, snr if sinr is None else sinr, su_was_on_air)

    def bits(self) -> tuple[float, float]:
        return self.real.bits, self.twin.bits

    def _try(
        self, pu: Arq, lane: int, sinr: float, su_was_on_air: bool
    ) -> tuple[PuPacket | None, Feedback]:
        packet = pu.transmit(lane, su_was_on_air)
        if packet is None:
            return None, "idle"
        packet.rate = self._traffic.rate or packet.rate
        return packet, pu.conclude(lane, packet, sinr, pu.decodes(packet, sinr))
