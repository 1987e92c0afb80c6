"""NVIDIA Sionna's PUSCH transmitter, TDL channel and receiver, on one slot of samples at a time.

No signal processing here is chaindec's. A Pusch only supplies the configuration.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy.channel import ApplyTimeChannel, cir_to_time_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator

from controller.modem.nr import Pusch

Samples = NDArray[np.complex64]

CARRIER_HZ = 3.5e9
DELAY_SPREAD_S = 300e-9
_FIRST_TAP = -6
_LAST_TAP = 12
_EARLY = 2  # samples by which the receiver's window opens inside the prefix


def transmitter(pusch: Pusch, slot: int, mcs: int) -> Any:
    """Each is built for one slot number and one MCS."""
    config = PUSCHConfig()
    symbols = pusch.dmrs_symbols
    config.carrier.n_size_grid = pusch.prbs
    config.carrier.n_cell_id = pusch.cell_id
    config.carrier.subcarrier_spacing = pusch.spacing_khz
    config.carrier.slot_number = slot % pusch.slots_per_frame
    config.n_rnti = pusch.rnti
    config.tb.mcs_index = mcs
    config.dmrs.num_cdm_groups_without_data = pusch.cdm_groups
    config.dmrs.length = 2 if symbols[1:2] == [symbols[0] + 1] else 1
    config.dmrs.additional_position = len(symbols) // config.dmrs.length - 1
    if symbols[0]:
        config.dmrs.type_a_position = symbols[0]
    else:
        config.mapping_type = "B"
    return PUSCHTransmitter(config, return_bits=False)


def grid_of(sender: Any, block: bytes) -> NDArray[np.complex64]:
    bits = np.unpackbits(np.frombuffer(block, np.uint8)).astype(np.float32)
    return np.asarray(sender(torch.from_numpy(bits)[None, None])[0, 0, 0].numpy())


class Phone:
    """A transmitter at one MCS, and the base station's receiver for it."""

    def __init__(self, pusch: Pusch, mcs: int) -> None:
        size = pusch.sample_rate // (1000 * pusch.spacing_khz)
        carriers = 12 * pusch.prbs
        self._size = size
        self._used = slice((size - carriers) // 2, (size + carriers) // 2)
        self._senders = [transmitter(pusch, slot, mcs) for slot in range(pusch.slots_per_frame)]
        self._receivers = [PUSCHReceiver(each, return_tb_crc_status=True) for each in self._senders]
        # The transmitter's own time-domain output has a prefix that is not the standard's.
        in_2048 = [160, *[144] * 6] * 2 if pusch.spacing_khz == 15 else [176, *[144] * 13]
        prefixes = np.array(in_2048) * size // 2048
        self._modulator = OFDMModulator(prefixes)
        self._demodulator = OFDMDemodulator(size, -_EARLY, prefixes)

    def transmit(self, block: bytes, slot: int) -> Samples:
        spectrum = np.zeros((14, self._size), np.complex64)
        spectrum[:, self._used] = grid_of(self._senders[slot % len(self._senders)], block)
        return np.asarray(self._modulator(torch.from_numpy(spectrum)).numpy())

    def crcs(self, slots: list[Samples], slot: int) -> list[bool]:
        """Whether the block passed, in each of these versions of a slot. The noise is 1."""
        early = np.pad(np.array(slots, np.complex64), ((0, 0), (_EARLY, 0)))[:, :-_EARLY]
        heard = self._demodulator(torch.from_numpy(early))[:, None, None, :, self._used]
        _, passed = self._receivers[slot % len(self._receivers)](heard, torch.tensor(1.0))
        return [bool(each) for each in passed.ravel()]


class Tdl:
    """TDL-A of 3GPP TR 38.901, at a mean gain of 1. Each slot has a fade of its own."""

    def __init__(self, pusch: Pusch, doppler_hz: float = 0.0) -> None:
        speed = doppler_hz * 299_792_458 / CARRIER_HZ
        self._model = TDL("A", DELAY_SPREAD_S, CARRIER_HZ, min_speed=speed, max_speed=speed)
        self._rate = pusch.sample_rate
        self._count = pusch.slot_samples
        self._moves = speed > 0
        self._apply = ApplyTimeChannel(self._count, _LAST_TAP - _FIRST_TAP + 1)

    def carry(self, samples: Samples, normalise: bool = False) -> Samples:
        steps = self._count + _LAST_TAP - _FIRST_TAP
        gains, delays = self._model(1, steps if self._moves else 1, self._rate)
        taps = cir_to_time_channel(self._rate, gains, delays, _FIRST_TAP, _LAST_TAP, normalise)
        sent = torch.from_numpy(samples.astype(np.complex64))[None, None, None]
        heard = self._apply(sent, taps.expand(1, 1, 1, 1, 1, steps, -1))
        return np.asarray(heard[0, 0, 0, -_FIRST_TAP : self._count - _FIRST_TAP].numpy())
