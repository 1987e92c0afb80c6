"""A phone and its base station on the PUSCH. The base station combines the tries of a block."""

from functools import lru_cache
from random import Random
from typing import Literal

import numpy as np

from controller.core.maths.units import nearest
from controller.modem.code.ldpc import ITERATIONS
from controller.modem.nr import Dci, Pusch, Receiver, Secondary
from controller.modem.nr.estimation import ChannelEstimator
from controller.modem.nr.layer import PuschLayer, SoftBuffer
from controller.modem.nr.receiver import Heard, Process
from controller.wire.tdd import is_uplink
from sim_client.iq.medium import Medium, Samples
from sim_client.iq.waveforms import NR, PUSCH, SECONDARY, nr_waveform
from sim_client.world.cell import Cell, Scheduler
from sim_client.world.channel import World
from sim_client.world.primary import Truth

_DOWNLINK_SNR = 100.0  # of the base station, at the SU's antenna
_VERSIONS = (0, 2, 3, 1)


def dci_for(scheduler: Scheduler, slot: int) -> Dci | Literal[False]:
    if slot not in scheduler.tries:
        return False
    process, packet = scheduler.tries[slot]
    packet.rate = nearest(packet.rate, list(NR.rates))
    return Dci(
        process, packet.tries == 1, SECONDARY.mcs(packet.rate), _VERSIONS[(packet.tries - 1) % 4]
    )


@lru_cache(maxsize=2)  # the twin often sends the same
def _waveform(pusch: Pusch, content: int, slot: int, mcs: int, rv: int) -> Samples:
    block = Random(content).randbytes(pusch.block_bytes(mcs))
    return pusch.modulate(pusch.grid(block, slot, mcs, rv), slot)


class _Uplink:
    def __init__(self, scheduler: Scheduler, pusch: Pusch) -> None:
        self._scheduler = scheduler
        self._pusch = pusch
        self._estimator = ChannelEstimator(pusch)
        self._buffers: dict[int, SoftBuffer] = {}  # by process

    def transmit(self, slot: int) -> Samples:
        if not (dci := dci_for(self._scheduler, slot)):
            return np.zeros(self._pusch.slot_samples, np.complex64)
        return _waveform(self._pusch, self._scheduler.tries[slot][1].number, slot, dci.mcs, dci.rv)

    def receive(self, slot: int, samples: Samples) -> None:
        if not (dci := dci_for(self._scheduler, slot)):
            return
        if dci.new:
            self._buffers[dci.process] = SoftBuffer()
        block = self._pusch.format(dci.mcs, dci.mcs)
        windows = self._pusch.numerology.cut(samples)
        buffer = self._buffers[dci.process]
        layer = PuschLayer(self._estimator, slot, block, dci.rv, buffer, ITERATIONS)
        heard, phase_step, pilots = self._estimator.tune(windows, slot)
        layer.find(windows, heard, phase_step, pilots)
        # The SU spares the DMRS, so it shows only as more power in the data than expected.
        signal = float(layer.power.mean())
        excess = max(float(np.mean(abs(heard) ** 2)) - signal - 1, 0.0)
        if excess <= 0.1 * signal:  # that is the data's own randomness
            excess = 0.0
        acked = layer.decode(windows, np.full_like(layer.power, excess)) is not None
        self._scheduler.conclude(slot, signal / (1 + excess), acked)


class Forgetful(Receiver):
    """Decodes each slot alone, though it may subtract one packet from the other within it."""

    def _process_of(self, granted: Heard) -> Process | None:
        return super()._process_of(granted and granted._replace(new=True))


class NrBand:
    fault = None

    def __init__(self, world: World, seed: int, medium: Medium, pusch: Pusch = PUSCH) -> None:
        self.waveform = nr_waveform(pusch)
        self._secondary = Secondary(pusch)
        self.receiver = Receiver(
            pusch, world.processes, world.lanes, world.buffer_size, tdd=world.tdd
        )
        self._world = world
        self._cell = Cell(world, seed)
        self._medium = medium
        self._pu = _Uplink(self._cell.real, pusch)
        self._twin = _Uplink(self._cell.twin, pusch)
        self._rng = np.random.default_rng([seed, 3])
        self._silence = np.zeros(pusch.slot_samples, np.complex64)

    def packet_bytes(self, rate: float) -> int:
        return self._secondary.packet_bytes(rate)

    def carry(
        self, slot: int, packet: bytes | None, rate: float
    ) -> tuple[Samples, Dci | Literal[False]]:
        su = self._silence if packet is None else self._secondary.modulate(packet, rate, slot)
        heard = self._medium.carry(su, self._pu.transmit(slot), self._twin.transmit(slot))
        at_su = heard.at_su if is_uplink(self._world.tdd, slot) else heard.at_su + self._downlink()
        self._pu.receive(slot, heard.at_pu)
        self._twin.receive(slot, heard.at_twin)
        self._cell.end_slot()
        return at_su, dci_for(self._cell.real, slot + self._world.lanes)

    def truths(self) -> tuple[Truth, Truth]:
        return self._cell.truths()

    def _downlink(self) -> Samples:
        parts = self._rng.standard_normal(2 * len(self._silence), np.float32)
        return (parts * np.float32((_DOWNLINK_SNR / 2) ** 0.5)).view(np.complex64)
