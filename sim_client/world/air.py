"""One slot on air, as SNRs: the PU and its twin, the SU's packet and the SU's receiver."""

from collections.abc import Collection, Iterator
from random import Random
from typing import Protocol

import numpy as np

from controller import Decision, LinkConfig, Report
from controller.chain.outcome import undecoded
from controller.config import lane_capacity
from sim_client.world.cell import Cell, Granting
from sim_client.world.channel import World
from sim_client.world.primary import Primary, Truth, Twins
from sim_client.world.receiver import Memory, Receiver


class Air(Protocol):
    """All that the slot loop asks of a world."""

    def play(self, slot: int, order: Decision | None) -> tuple[Report, list[int]]:
        """Carry out the order to send, if any. Return the report and the labels newly decoded."""

    def settle(self, decision: Decision) -> None:
        """Take note of the labels that the controller settled."""

    def held(self) -> Collection[int]:
        """The labels that the receiver of the last slot's lane has, and that are not settled."""

    def signals(self) -> int:
        """How many collisions are stored."""

    def truths(self) -> tuple[Truth, Truth]:
        """Of the PU, and of its twin."""


class SnrAir:
    def __init__(
        self,
        world: World,
        seed: int,
        memory: Memory = "decoded",
        pu: Primary | None = None,
        *,
        cell: Granting | None = None,
        snrs: Iterator[list[float]] | None = None,
    ) -> None:
        self._world = world
        self._snrs = snrs or world.snrs(np.random.default_rng(seed))
        self._cell = cell or (Cell(world, seed) if world.harq_processes else None)
        self._pu = pu or self._cell or Twins(world, seed)
        self._rng = Random(f"receiver {seed}")
        sized = LinkConfig(buffer_size=world.buffer_size, lanes=world.processes)
        lanes = world.processes + 1 if self._cell else world.processes  # one for ungranted slots
        self._receivers = [
            Receiver(
                None if world.buffer_size is None else lane_capacity(sized, lane),
                memory,
                world.flaws,
                self._rng,
            )
            for lane in range(lanes)
        ]
        self._lane = 0

    def play(self, slot: int, order: Decision | None) -> tuple[Report, list[int]]:
        world = self._world
        su_snr, pu_to_su, both, pu_snr, pu_sinr = next(self._snrs)
        lane = slot % world.lanes
        cell = self._cell
        if cell:
            lane = cell.current_try[0] if cell.current_try else -1
        number = slot % world.slot_modulus if world.slot_modulus else slot
        receiver = self._receivers[lane]
        self._lane = lane
        label, rate = (order.label, order.rate) if order else (0, 0.0)
        if order and order.keep is not None:
            receiver.keep_only(order.keep)

        packet, feedback = self._pu.play(lane, pu_snr, pu_sinr if order else None)
        pu_number, pu_rate = (packet.number, packet.rate) if packet else (None, 0.0)
        y_s, decoded = receiver.receive(
            number, label, rate, su_snr, pu_number, pu_rate, pu_to_su, both
        )
        flaws = world.flaws
        su_snr = flaws.estimate(su_snr, self._rng)
        pu_to_su = flaws.estimate(pu_to_su, self._rng)
        if y_s > 3 and order and packet and flaws.snr_noise_db:  # no CRC tells these four apart
            y_s = undecoded(su_snr > flaws.needs(rate), pu_to_su > flaws.needs(pu_rate))
        again = [label] if label in receiver.labels and label not in decoded else []
        report = Report(
            slot=number,
            a_s=1 if order else 0,
            y_p=feedback,
            received=decoded + again if world.verdicts else None,
            pu_received=receiver.holds(packet.number) if world.verdicts and packet else None,
            y_s=None if world.verdicts else int(y_s),
            snr=flaws.reported(su_snr) if order else None,  # an idle SU has no pilot to measure
            pu_snr=pu_to_su if packet and not flaws.no_snr else None,
            pu_rate=None if cell else pu_rate or None,
            grant=cell.end_slot() if cell else None,
        )
        return report, decoded

    def settle(self, decision: Decision) -> None:
        for receiver in self._receivers:
            receiver.forget(decision.decoded + decision.dropped)

    def held(self) -> Collection[int]:
        return self._receivers[self._lane].labels

    def signals(self) -> int:
        return sum(len(receiver.signals) for receiver in self._receivers)

    def truths(self) -> tuple[Truth, Truth]:
        return self._pu.truths()
