"""The legacy user: Type-I ARQ in one or more lanes, deaf to the SU."""

import itertools
from random import Random

from controller.report import Feedback
from sim_client.world.channel import World

BURST_PACKETS = 20  # on average, when the PU is bursty


class PrimaryUser:
    def __init__(self, world: World, rng: Random) -> None:
        self._rng = rng
        self._needs = 2**world.scenario.pu_rate - 1
        self._deadline = world.arq_deadline
        activity = world.pu_activity
        self._pause_slots = BURST_PACKETS * (1 - activity) / activity
        self._numbers = itertools.count()
        self._packets: list[int | None] = [None] * world.lanes
        self._attempts = [0] * world.lanes
        self._paused = False
        self.acks = 0
        self.acks_alone = 0  # what the same fades would have let through without the SU

    def transmit(self, lane: int, snr: float, interference: float) -> tuple[int | None, Feedback]:
        """Play one slot; return the number of the packet sent, and the feedback on it."""
        packet = self._packets[lane]
        if packet is None:
            if self._pause_slots and self._pauses():
                return None, "idle"
            packet = self._packets[lane] = next(self._numbers)
            self._attempts[lane] = 0
        acked = snr > self._needs * (1 + interference)
        self.acks += acked
        self.acks_alone += snr > self._needs
        self._attempts[lane] += 1
        if acked or self._attempts[lane] == self._deadline:
            self._packets[lane] = None
        return packet, "ack" if acked else "nack"

    def _pauses(self) -> bool:
        if self._paused:
            self._paused = self._rng.random() >= 1 / (1 + self._pause_slots)
        else:
            self._paused = self._rng.random() < 1 / BURST_PACKETS
        return self._paused
