"""The legacy users on the modem's waveform. Their ACKs come from their own decoders."""

from functools import lru_cache
from random import Random

import numpy as np

from controller.core.maths.units import nearest
from controller.core.report import Feedback
from controller.modem import RATES, SLOT_SAMPLES, Receiver, modulate, packet_bytes
from controller.modem.code.ldpc import Llrs
from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.layers import NOISE
from controller.modem.ofdm.slot import PU, PuHeader, modulate_pu
from sim_client.iq.medium import Medium, Samples
from sim_client.iq.waveforms import OFDM
from sim_client.world.channel import World
from sim_client.world.packet import PuPacket
from sim_client.world.primary import Arq, Truth
from sim_client.world.traffic import Traffic

_SILENCE = np.zeros(SLOT_SAMPLES, np.complex64)
_HARQ_VERSIONS = (0, 2, 3, 1)


@lru_cache(maxsize=4)  # a repeat, and the twin, mostly send the same
def _waveform(content: int, header: PuHeader) -> Samples:
    return modulate_pu(Random(content).randbytes(PU.format(header.rate).packet_bytes), header)


class _Primary:
    """A PU's transmitter and receiver."""

    def __init__(self, world: World, seed: int) -> None:
        self.arq = Arq(world, Random(f"wait {seed}"))
        self._combines = world.pu.combines
        self._front_end = FrontEnd()
        self._new_data = [0] * world.lanes
        self._content = [0] * world.lanes
        self._soft_bits: dict[int, tuple[PuHeader, Llrs]] = {}  # by lane
        self._on_air: PuPacket | None = None

    def transmit(self, slot: int, lane: int, su_was_on_air: bool) -> Samples:
        packet = self.arq.transmit(lane, su_was_on_air)
        self._on_air = packet
        if packet is None:
            return _SILENCE
        if packet.tries == 1:
            packet.rate = nearest(packet.rate, list(RATES))
            self._new_data[lane] = 1 - self._new_data[lane]
            self._content[lane] = slot
        rv = _HARQ_VERSIONS[(packet.tries - 1) % 4] if self._combines else 0
        return _waveform(self._content[lane], PuHeader(packet.rate, rv, self._new_data[lane]))

    def receive(self, lane: int, samples: Samples) -> Feedback:
        if self._on_air is None:
            return "idle"
        acked, sinr = self._decode(lane, samples)
        return self.arq.conclude(lane, self._on_air, sinr, acked)

    def _decode(self, lane: int, samples: Samples) -> tuple[bool, float]:
        slot = self._front_end.listen(samples)
        if slot.pu is None or slot.header is None:
            return False, 0.0
        layer = slot.pu
        header = slot.header
        # The SU spares the header, so it shows only as more power in the data than expected.
        signal = float(layer.power.mean())
        disturbance = 1 + layer.interference(slot.samples)
        soft_bits = layer.soft_bits(slot.samples, disturbance * NOISE)
        if self._combines:
            earlier, sum_so_far = self._soft_bits.get(lane, (None, soft_bits))
            if earlier == header._replace(rv=0):
                soft_bits = soft_bits + sum_so_far
            self._soft_bits[lane] = header._replace(rv=0), soft_bits
        return layer.format.decode(soft_bits) is not None, signal / disturbance


class OfdmBand:
    waveform = OFDM

    def __init__(
        self, world: World, seed: int, medium: Medium, receiver: Receiver | None = None
    ) -> None:
        self.receiver = receiver or Receiver(world.buffer_size, world.lanes)
        self._lanes = world.lanes
        self._medium = medium
        self._pu = _Primary(world, seed)
        self._twin = _Primary(world, seed)
        self._traffic = Traffic(world, Random(f"pu {seed}"))
        self._su_was_on_air = False

    @property
    def fault(self) -> str | None:
        return self.receiver.fault

    def packet_bytes(self, rate: float) -> int:
        return packet_bytes(rate)

    def carry(self, slot: int, packet: bytes | None, rate: float) -> tuple[Samples, Feedback]:
        lane = slot % self._lanes
        su = _SILENCE if packet is None else modulate(packet, rate)
        is_busy = self._traffic.has_data(self._pu.arq.packets[lane] is not None)
        pu = self._pu.transmit(slot, lane, self._su_was_on_air) if is_busy else _SILENCE
        twin = self._twin.transmit(slot, lane, False) if is_busy else _SILENCE
        self._su_was_on_air = packet is not None
        heard = self._medium.carry(su, pu, twin)
        if not is_busy:
            return heard.at_su, "idle"
        self._twin.receive(lane, heard.at_twin)
        return heard.at_su, self._pu.receive(lane, heard.at_pu)

    def truths(self) -> tuple[Truth, Truth]:
        return self._pu.arq.truth, self._twin.arq.truth
