"""One slot on air, as SNRs: the PU and its twin, the SU's packet and the SU's receiver."""

from collections.abc import Collection
from random import Random
from typing import Protocol

from mypy_extensions import mypyc_attr

from controller.core.chain.outcome import undecoded
from controller.core.decision import Decision
from controller.core.report import SlotReport
from controller.core.settings import Settings
from sim_client.world.cell import Cell, Granting
from sim_client.world.channel import World
from sim_client.world.primary import Primary, Truth, Twins
from sim_client.world.receiver import Demodulator, Memory, Receiver


class Air(Protocol):
    """All that the slot loop asks of a world."""

    def play(self, slot: int, order: Decision | None) -> tuple[SlotReport, list[int]]:
        """Carry out the order to send, if any. Return the report and the labels newly decoded."""

    def settle(self, decision: Decision) -> None:
        """Take note of the labels that the controller settled."""

    def held(self) -> Collection[int]:
        """The labels that the receiver of the last slot's lane has, and that are not settled."""

    def signals(self) -> int:
        """How many collisions are stored."""

    def truths(self) -> tuple[Truth, Truth]:
        """Of the PU, and of its twin."""


@mypyc_attr(serializable=True)
class SnrAir:
    def __init__(
        self,
        world: World,
        seed: int,
        memory: Memory = "decoded",
        pu: Primary | None = None,
        *,
        cell: Granting | None = None,
    ) -> None:
        self._lanes = world.lanes
        self._modulus = world.slot_modulus
        self._gives_verdicts = world.verdicts
        self._hides_pu_rate = world.hide_pu_rate
        self._snrs = world.snrs(seed)
        self._cell: Granting | None = cell or (Cell(world, seed) if world.harq_processes else None)
        self._pu: Primary = pu or self._cell or Twins(world, seed)
        self._demodulator = Demodulator(world.flaws, Random(f"receiver {seed}"))
        sized = Settings(buffer_size=world.buffer_size, lanes=world.processes)
        lanes = world.processes + 1 if self._cell else world.processes  # one for ungranted slots
        self._receivers = [
            Receiver(
                None if world.buffer_size is None else sized.lane_capacity(lane),
                memory,
                self._demodulator,
            )
            for lane in range(lanes)
        ]
        self._lane = 0

    def coming_at_pu(self) -> tuple[float, float]:
        """The PU's SNR in the coming slot, and what this SU would leave of it."""
        _, _, _, snr, sinr = self._snrs.peek()
        return snr, sinr

    def play(self, slot: int, order: Decision | None) -> tuple[SlotReport, list[int]]:
        su_snr, pu_to_su, both, pu_snr, pu_sinr = self._snrs.take()
        lane = slot % self._lanes
        cell = self._cell
        if cell is not None:
            granted = cell.current_try
            lane = -1 if granted is None else granted[0]
        number = slot % self._modulus if self._modulus else slot
        receiver = self._receivers[lane]
        self._lane = lane
        sends = order is not None
        label = 0
        rate = 0.0
        if order is not None:
            label = order.label
            rate = order.rate
            if order.keep is not None:
                receiver.keep_only(order.keep)

        packet, feedback = self._pu.play(lane, pu_snr, pu_sinr if sends else None)
        pu_rate = packet.rate if packet else 0.0
        y_s, decoded = receiver.receive(
            number, label, rate, su_snr, packet.number if packet else None, pu_rate, pu_to_su, both
        )
        demodulator = self._demodulator
        su_snr = demodulator.estimate(su_snr)
        pu_to_su = demodulator.estimate(pu_to_su)
        if y_s > 3 and sends and packet and demodulator.noise_db:  # no CRC tells these four apart
            y_s = undecoded(su_snr > demodulator.needs(rate), pu_to_su > demodulator.needs(pu_rate))
        report = SlotReport(
            slot=number,
            a_s=1 if sends else 0,
            y_p=feedback,
            snr=demodulator.reported(su_snr)
            if sends
            else None,  # an idle SU has no pilot to measure
            pu_snr=pu_to_su if packet and demodulator.gives_snrs else None,
            pu_rate=None if cell else pu_rate or None,
            grant=cell.end_slot() if cell else None,
        )
        if self._hides_pu_rate:
            report.pu_rate = None
            if report.grant:
                report.grant = {"process": report.grant["process"], "new": report.grant["new"]}
        if self._gives_verdicts:
            again = [label] if label in receiver.labels and label not in decoded else []
            report.received = decoded + again
            report.pu_received = receiver.holds(packet.number) if packet else None
        else:
            report.y_s = y_s
        return report, decoded

    def settle(self, decision: Decision) -> None:
        settled = decision.decoded + decision.dropped
        for receiver in self._receivers:
            receiver.forget(settled)

    def held(self) -> Collection[int]:
        return self._receivers[self._lane].labels

    def signals(self) -> int:
        return sum(len(receiver.signals) for receiver in self._receivers)

    def truths(self) -> tuple[Truth, Truth]:
        return self._pu.truths()
