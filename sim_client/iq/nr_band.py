"""A phone and its base station on the PUSCH. The base station combines the tries of a block."""

from functools import lru_cache
from random import Random
from typing import Literal

import numpy as np

from controller.modem.code.ldpc import ITERATIONS
from controller.modem.nr import Dci, Receiver
from controller.modem.nr.layer import PuschLayer, SoftBuffer
from controller.modem.nr.receiver import Heard, Process
from controller.modem.nr.sounding import Sounder
from controller.units import nearest
from sim_client.iq.medium import Medium, Samples
from sim_client.iq.waveforms import NR, PUSCH, SECONDARY
from sim_client.world.cell import Cell, Scheduler
from sim_client.world.channel import World

SILENCE = np.zeros(NR.slot_samples, np.complex64)
_VERSIONS = (0, 2, 3, 1)


def dci_for(scheduler: Scheduler, slot: int) -> Dci | Literal[False]:
    if slot not in scheduler.turns:
        return False
    process, packet = scheduler.turns[slot]
    packet.rate = nearest(packet.rate, list(NR.rates))
    return Dci(
        process, packet.tries == 1, SECONDARY.mcs(packet.rate), _VERSIONS[(packet.tries - 1) % 4]
    )


@lru_cache(maxsize=2)  # the twin often sends the same
def _waveform(content: int, slot: int, mcs: int, rv: int) -> Samples:
    block = Random(content).randbytes(PUSCH.block_bytes(mcs))
    return PUSCH.modulate(PUSCH.grid(block, slot, mcs, rv))


class _Uplink:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._sounder = scheduler, Sounder(PUSCH)
        self._buffers: dict[int, SoftBuffer] = {}  # by process

    def transmit(self, slot: int) -> Samples:
        if not (dci := dci_for(self._scheduler, slot)):
            return SILENCE
        return _waveform(self._scheduler.turns[slot][1].number, slot, dci.mcs, dci.rv)

    def receive(self, slot: int, samples: Samples) -> None:
        if not (dci := dci_for(self._scheduler, slot)):
            return
        if dci.new:
            self._buffers[dci.process] = SoftBuffer()
        block, windows = PUSCH.format(dci.mcs, dci.mcs), PUSCH.numerology.cut(samples)
        buffer = self._buffers[dci.process]
        layer = PuschLayer(self._sounder, slot, block, dci.rv, buffer, ITERATIONS)
        heard, turn, pilots = self._sounder.tune(windows, slot)
        layer.find(windows, heard, turn, pilots)
        # The SU spares the DMRS, so it shows only as more power in the data than expected.
        signal = float(layer.power.mean())
        excess = max(float(np.mean(abs(heard) ** 2)) - signal - 1, 0.0)
        excess *= excess > 0.1 * signal  # less is the data's own randomness
        acked = layer.decode(windows, np.full_like(layer.power, excess)) is not None
        self._scheduler.conclude(slot, signal / (1 + excess), acked)


class Forgetful(Receiver):
    """Decodes each slot alone, though it may subtract one packet from the other within it."""

    def _process_of(self, granted: Heard) -> Process | None:
        return super()._process_of(granted and granted._replace(new=True))


class NrBand:
    waveform, fault = NR, None

    def __init__(self, world: World, seed: int, medium: Medium) -> None:
        self.receiver = Receiver(PUSCH, world.processes, world.lanes, world.buffer_size)
        self._cell, self._medium, self._delay = Cell(world, seed), medium, world.lanes
        self._pu, self._twin = _Uplink(self._cell.real), _Uplink(self._cell.twin)

    def packet_bytes(self, rate: float) -> int:
        return SECONDARY.packet_bytes(rate)

    def carry(
        self, slot: int, packet: bytes | None, rate: float
    ) -> tuple[Samples, Dci | Literal[False]]:
        su = SILENCE if packet is None else SECONDARY.modulate(packet, rate, slot)
        heard = self._medium.carry(su, self._pu.transmit(slot), self._twin.transmit(slot))
        self._pu.receive(slot, heard.at_pu)
        self._twin.receive(slot, heard.at_twin)
        self._cell.end_slot()
        return heard.at_su, dci_for(self._cell.real, slot + self._delay)

    def pu_bits(self) -> tuple[float, float]:
        return self._cell.bits()
