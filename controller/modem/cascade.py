"""Chain decoding at the receiver: decode, subtract, record what is left, and try it again.

It knows no waveform. A waveform finds the layers in a slot's samples, and hands them over.
"""

from collections import deque
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast

from controller.modem.code.qam import Complex, Real
from controller.wire.report import Report

_REMEMBERED_LABELS = 8192  # more than a link can have open
_CASCADES_IN_DOUBT = 4


class Layer(Protocol):
    """One user's part in one slot's samples."""

    power: Real  # on each carrier, as a multiple of the noise

    def decode(self, samples: Complex, interference: Real | None) -> bytes | None:
        """The packet, if its CRC passes under another layer of this power."""

    def cancel(self, samples: Complex, packet: bytes) -> Complex:
        """New samples, without this layer."""

    def estimate_channel(self, samples: Complex) -> None:
        """Estimate the channel again, now that the other layer is gone."""


AnyLayer = TypeVar("AnyLayer", bound=Layer)


@dataclass(eq=False)
class Payload:
    """Shared by all the slots in which it was sent."""

    label: int = 0  # 0 for the PU's
    identity: Hashable = None  # what tells one of the PU's from the next
    data: bytes | None = None


@dataclass
class Step(Generic[AnyLayer]):
    """A packet that decoded, and the samples before and after the other's was subtracted."""

    slot: int
    label: int
    packet: bytes
    layer: AnyLayer
    before: Complex
    after: Complex


class Reception(NamedTuple):
    report: Report
    """For the controller. Add `has_data` if the transmitter may run out."""
    packets: dict[int, bytes]
    """The SU's packets whose CRC passed thanks to this slot, by label."""
    steps: list[Step[Any]]


class _Recording(NamedTuple):
    slot: int
    samples: Complex
    layers: dict[Payload, Layer]

    @property
    def is_tangled(self) -> bool:
        """Whether it is a collision of which neither packet is known."""
        return len(self.layers) == 2 and all(packet.data is None for packet in self.layers)


@dataclass
class LaneBuffer:
    capacity: int
    recordings: list[_Recording] = field(default_factory=list)
    pu_packet: Payload = field(default_factory=Payload)
    # The labels that its last few cascades freed. Their CRC results may have been lost.
    freed: deque[list[int]] = field(default_factory=lambda: deque(maxlen=_CASCADES_IN_DOUBT))

    def keep_only(self, slots: Collection[int]) -> None:
        self.recordings = [recording for recording in self.recordings if recording.slot in slots]

    def pu_packet_of(self, identity: Hashable) -> Payload:
        if self.pu_packet.identity != identity:
            self.pu_packet = Payload(identity=identity)
        return self.pu_packet


@dataclass
class _Sighting:
    lane: LaneBuffer
    rate: float
    is_decoded: bool = False


class Cascade(Generic[AnyLayer]):
    def __init__(self, buffer_size: int, lanes: int) -> None:
        self.lanes = [LaneBuffer(len(range(lane, buffer_size, lanes))) for lane in range(lanes)]
        self._seen: dict[int, _Sighting] = {}  # by recent label
        self._first_label = 0  # of this run

    @property
    def recordings(self) -> int:
        return sum(len(lane.recordings) for lane in self.lanes)

    def su_packet(self, lane: LaneBuffer, label: int, rate: float) -> Payload:
        """A label is trusted only to tie recordings together: every payload comes from samples."""
        if not self._fits_this_run(lane, label, rate):
            for each in self.lanes:  # labels began again, so the recordings are another run's
                each.recordings = []
                each.freed.clear()
            self._seen = {}
        if not self._seen:
            self._first_label = label
        self._seen[label] = self._seen.pop(label, _Sighting(lane, rate))  # now the newest
        if len(self._seen) > _REMEMBERED_LABELS:
            oldest = next(iter(self._seen))
            self._first_label = max(self._first_label, oldest + 1)
            del self._seen[oldest]
        recorded = (packet for recording in lane.recordings for packet in recording.layers)
        return next((packet for packet in recorded if packet.label == label), Payload(label))

    def take(
        self, lane: LaneBuffer, slot: int, samples: Complex, layers: dict[Payload, AnyLayer]
    ) -> list[Step[AnyLayer]]:
        """Decode a slot, or record it. Each packet that decodes may free one in a recording."""
        recording = _Recording(slot, samples, dict(layers))
        steps = self._unravel(recording)
        if recording.is_tangled and len(lane.recordings) < lane.capacity:
            lane.recordings.append(recording)
        while steps and (ready := [r for r in lane.recordings if not r.is_tangled]):
            lane.recordings = [r for r in lane.recordings if r.is_tangled]
            for recording in ready:
                steps += self._unravel(recording)
        if freed := [step.label for step in steps if step.label in self._seen]:
            lane.freed.append(freed)
            for label in freed:
                self._seen[label].is_decoded = True
        return steps

    def _fits_this_run(self, lane: LaneBuffer, label: int, rate: float) -> bool:
        """An order or a CRC result may be lost, so a label may come late, or after it decoded."""
        if (seen := self._seen.get(label)) is None:
            return label >= self._first_label
        is_open = not seen.is_decoded or any(label in labels for labels in lane.freed)
        return is_open and seen.lane is lane and seen.rate == rate

    def _unravel(self, recording: _Recording) -> list[Step[AnyLayer]]:
        """Subtract what is known, decode what is then clear enough, and repeat."""
        slot, mixed, layers = recording
        samples = mixed
        left = dict(layers)
        steps = []
        while any(packet.data is None for packet in left):
            for known in list(left):
                if known.data is not None:
                    samples = left.pop(known).cancel(samples, known.data)
                    for other in left.values():
                        other.estimate_channel(samples)
            for packet, layer in left.items():
                interference = next((o.power for o in left.values() if o is not layer), None)
                packet.data = layer.decode(samples, interference)
                if packet.data is not None:
                    found = cast(AnyLayer, layer)
                    steps.append(Step(slot, packet.label, packet.data, found, mixed, samples))
                    break
            else:
                break
        return steps


class Replay(Cascade[AnyLayer]):
    """For the recording of one run, whose labels never begin again.

    It may decode a packet sooner than the run did, so it remembers what each label held.
    """

    def __init__(self, lanes: list[LaneBuffer]) -> None:
        self._seen = {}
        self.lanes = lanes
        self._packet_of = lru_cache(maxsize=_REMEMBERED_LABELS)(Payload)

    def su_packet(self, lane: LaneBuffer, label: int, rate: float) -> Payload:
        return self._packet_of(label)
