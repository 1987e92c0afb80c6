"""The SU's receiver: it decodes, subtracts, records collisions and runs the cascade."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.ldpc import ITERATIONS
from controller.modem.code.qam import Complex
from controller.modem.ofdm.estimation import power
from controller.modem.ofdm.layers import FrontEnd, Layer
from controller.modem.ofdm.slot import SU, PuHeader, without_prefixes
from controller.report import Feedback, Report

_REMEMBERED_LABELS = 8192  # more than a link can have open


@dataclass(eq=False)
class Packet:
    """Shared by all the slots in which it was sent."""

    label: int = 0  # 0 for the PU's
    data: bytes | None = None
    header: PuHeader | None = None


class _Recording(NamedTuple):
    slot: int
    samples: Complex
    noise: float
    layers: dict[Packet, Layer]


class Step(NamedTuple):
    """A packet that decoded, and the samples before and after the other's was subtracted."""

    slot: int
    label: int
    packet: bytes
    layer: Layer
    before: Complex
    after: Complex


class Reception(NamedTuple):
    report: Report
    """For the controller. Add `has_data` if the transmitter may run out."""
    packets: dict[int, bytes]
    """The SU's packets whose CRC passed thanks to this slot, by label."""
    steps: list[Step]


@dataclass
class Lane:
    capacity: int
    recordings: list[_Recording] = field(default_factory=list)
    pu_packet: Packet = field(default_factory=Packet)
    undecoded: dict[int, float] = field(default_factory=dict)  # the rates of recent labels


class Receiver:
    """Give it every slot in turn. `buffer_size` and `lanes` must match the link's settings."""

    def __init__(
        self, buffer_size: int | None = None, lanes: int = 1, iterations: int = ITERATIONS
    ) -> None:
        size = 64 * lanes if buffer_size is None else buffer_size
        if size < 0 or lanes < 1 or iterations < 1:
            raise ValueError("buffer_size is at least 0, and lanes and iterations at least 1")
        self._lanes = [Lane(len(range(lane, size, lanes))) for lane in range(lanes)]
        self._front_end, self._iterations = FrontEnd(), iterations
        self._highest_label = 0

    @property
    def recordings(self) -> int:
        return sum(len(lane.recordings) for lane in self._lanes)

    def receive(
        self,
        samples: NDArray[np.complexfloating],
        slot: int,
        y_p: Feedback,
        label: int = 0,
        rate: float = 0.0,
        keep: Collection[int] | None = None,
    ) -> Reception:
        """Take [SLOT_SAMPLES], the PU's feedback, and the decision if the SU transmitted.

        A ValueError changes nothing.
        """
        y_p, symbols = Report(slot=slot, y_p=y_p).y_p, without_prefixes(samples)
        if label:
            SU.format(rate)
        lane, front_end = self._lanes[slot % len(self._lanes)], self._front_end
        if keep is not None:
            lane.recordings = [r for r in lane.recordings if r.slot in keep]

        layers, pu, su = {}, None, None
        if (found := front_end.find_pu(symbols)) and y_p != "idle":
            pu, header = found
            layers[self._pu_packet(lane, header)] = pu
        if label:
            layers[self._su_packet(lane, label, rate)] = su = front_end.find_su(symbols, rate)
        recording = _Recording(slot, symbols, front_end.noise, layers)
        steps = self._unravel(recording)
        if steps:
            steps += self._cascade(lane)
        elif _is_tangled(recording) and len(lane.recordings) < lane.capacity:
            lane.recordings.append(recording)

        packets = {step.label: step.packet for step in steps if step.label}
        for done in packets:
            lane.undecoded.pop(done, None)
        report = Report(
            slot=slot,
            a_s=int(bool(label)),
            y_p=y_p,
            received=list(packets),
            pu_received=None if y_p == "idle" else lane.pu_packet.data is not None,
            snr=2 ** su.capacity(recording.noise) - 1 if su else None,
            pu_snr=2 ** pu.capacity(recording.noise) - 1 if pu else 0.0,
            pu_rate=pu.rate if pu else None,
        )
        if y_p == "ack":
            lane.pu_packet = Packet()
        return Reception(report, packets, steps)

    def _pu_packet(self, lane: Lane, header: PuHeader) -> Packet:
        """A repeat has its packet's rate and new-data bit, but may have another version."""
        header = header._replace(rv=0)
        if lane.pu_packet.header not in (None, header):
            lane.pu_packet = Packet()
        lane.pu_packet.header = header
        return lane.pu_packet

    def _su_packet(self, lane: Lane, label: int, rate: float) -> Packet:
        """A label is trusted only to tie recordings together: every payload comes from samples."""
        if label <= self._highest_label and lane.undecoded.get(label) != rate:
            for each in self._lanes:  # labels began again, so the recordings are another run's
                each.recordings, each.undecoded = [], {}
            self._highest_label = 0
        self._highest_label = max(self._highest_label, label)
        lane.undecoded[label] = lane.undecoded.pop(label, rate)  # now the newest
        if len(lane.undecoded) > _REMEMBERED_LABELS:
            del lane.undecoded[next(iter(lane.undecoded))]
        recorded = (packet for recording in lane.recordings for packet in recording.layers)
        return next((packet for packet in recorded if packet.label == label), Packet(label))

    def _cascade(self, lane: Lane) -> list[Step]:
        """Each packet that decodes may uncover another in any recording that holds it."""
        steps = []
        while ready := [r for r in lane.recordings if not _is_tangled(r)]:
            lane.recordings = [r for r in lane.recordings if _is_tangled(r)]
            for recording in ready:
                steps += self._unravel(recording)
        return steps

    def _unravel(self, recording: _Recording) -> list[Step]:
        """Subtract what is known, decode what is then clear enough, and repeat."""
        slot, mixed, noise, layers = recording
        samples, left, steps = mixed, dict(layers), []
        while any(packet.data is None for packet in left):
            for known in list(left):
                if known.data is not None:
                    samples = left.pop(known).cancel(samples, known.data)
                    for other in left.values():
                        other.sound(samples)
            total = noise + sum(power(layer.gains) for layer in left.values())
            for packet, layer in left.items():
                disturbance = np.maximum(total - power(layer.gains), noise)
                if layer.capacity(disturbance) > layer.rate:  # else no code could succeed
                    soft_bits = layer.soft_bits(samples, disturbance)
                    packet.data = layer.format.decode(soft_bits, self._iterations)
                if packet.data is not None:
                    steps.append(Step(slot, packet.label, packet.data, layer, mixed, samples))
                    break
            else:
                break
        return steps


def _is_tangled(recording: _Recording) -> bool:
    """Whether it is a collision of which neither packet is known."""
    return sum(packet.data is None for packet in recording.layers) == 2
