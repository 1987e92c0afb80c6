"""One slot on air, as SNRs: the PU and its twin, the SU's packet and the SU's receiver."""

from collections.abc import Collection
from random import Random
from typing import Final, Protocol

from mypy_extensions import mypyc_attr

from controller.core.chain.outcome import undecoded
from controller.core.decision import Decision
from controller.core.report import SlotReport
from controller.core.settings import MAX_LANES, Settings
from controller.wire.tdd import is_uplink
from sim_client.world.cell import Cell, Granting
from sim_client.world.channel import World
from sim_client.world.playback import Playback
from sim_client.world.primary import Primary, Truth, Twins
from sim_client.world.receiver import Demodulator, Memory, Receiver

UNGRANTED: Final = -1  # the lane of the slots without a grant
MOST_RECEIVERS: Final = 512  # twice the processes that a link follows, so that it forgets first


def primary_of(world: World, seed: int) -> Primary:
    if world.recording is not None:
        return Playback(world.recording, world)
    return Cell(world, seed) if world.harq_processes else Twins(world, seed)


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
    ) -> None:
        self._lanes = world.lanes
        self._modulus = world.slot_modulus
        self._reports_crcs = world.verdicts
        self._hides_pu_rate = world.hide_pu_rate
        self._snrs = world.snrs(seed)
        self._tdd = world.tdd
        self._pu: Primary = pu or primary_of(world, seed)
        self._cell: Granting | None = None
        if world.harq_processes and isinstance(self._pu, Granting):
            self._cell = self._pu
        self._demodulator = Demodulator(world.flaws, Random(f"receiver {seed}"))
        self._memory = memory
        self._sized = Settings(buffer_size=world.buffer_size, lanes=world.processes)
        self._receivers: dict[int, Receiver] = {}  # by lane; those of named phones by their age
        self._latest = Receiver(0)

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
            lane = UNGRANTED if granted is None else granted[0]
        number = slot % self._modulus if self._modulus else slot
        receiver = self._receiver_of(lane)
        self._latest = receiver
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
        self._pu.complete(report)
        if not is_uplink(self._tdd, slot + self._lanes):
            report.may_send = False
        if self._hides_pu_rate:
            report.pu_rate = None
            if report.grant:
                report.grant = report.grant.copy()
                report.grant.pop("rate", None)
        if self._reports_crcs:
            again = [label] if label in receiver.labels and label not in decoded else []
            report.received = decoded + again
            report.pu_received = receiver.holds(packet.number) if packet else None
        else:
            report.y_s = y_s
        return report, decoded

    def settle(self, decision: Decision) -> None:
        settled = decision.decoded + decision.dropped
        for receiver in self._receivers.values():
            if receiver.labels or receiver.signals:
                receiver.forget(settled)

    def held(self) -> Collection[int]:
        return self._latest.labels

    def signals(self) -> int:
        return sum(len(receiver.signals) for receiver in self._receivers.values())

    def truths(self) -> tuple[Truth, Truth]:
        return self._pu.truths()

    def _receiver_of(self, lane: int) -> Receiver:
        """A named phone's lanes lie beyond MAX_LANES, and keep their number modulo that."""
        receivers = self._receivers
        if lane not in receivers:
            if len(receivers) >= MOST_RECEIVERS:
                del receivers[next(each for each in receivers if each >= MAX_LANES)]
            capacity = None
            if self._sized.buffer_size is not None:
                capacity = self._sized.chain_capacity(MAX_LANES if lane < 0 else lane % MAX_LANES)
            receivers[lane] = Receiver(capacity, self._memory, self._demodulator)
        elif lane >= MAX_LANES:
            receivers[lane] = receivers.pop(lane)
        return receivers[lane]
