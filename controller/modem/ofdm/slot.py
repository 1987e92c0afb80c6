"""The slot that both users send: 14 OFDM symbols of 48 carriers.

    symbol   0 1 2 3 4 5 6 7 8 9 10 11 12 13
    PU       d d d d H d d d H d d  d  d  d      H: pilots and header, on alternate carriers
    SU       d d d d - P d d - P d  d  d  d      P: pilots

The SU leaves the PU's header clear, but the PU's data lies over the SU's pilots. Each user sends
its reference symbol twice: the turn between the two gives the frequency offset, and what is left
of their difference the noise.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.blocks import RATES, BlockFormat, block_format, fixed_bits
from controller.modem.code.qam import Complex, to_symbols

FFT_SIZE = 64
PREFIX = 16
SYMBOLS = 14
SLOT_SAMPLES = SYMBOLS * (PREFIX + FFT_SIZE)
CARRIERS = np.r_[-24:0, 1:25]
REFERENCE_GAP = 4  # symbols; so an offset is unambiguous up to 0.1 of the carrier spacing
IS_PU_PILOT = CARRIERS % 2 == 1


class Layout(NamedTuple):
    """Which symbols of the slot a user fills with what."""

    references: slice
    data: NDArray[np.intp]

    @property
    def centre(self) -> float:
        """The symbol midway between the references."""
        return float(self.references.start + REFERENCE_GAP / 2)

    @property
    def data_symbols(self) -> int:
        return len(self.data) * len(CARRIERS)

    def format(self, rate: float) -> BlockFormat:
        return block_format(rate, self.data_symbols)

    def grid(self, reference: Complex, data: Complex) -> Complex:
        """[carriers] and [data symbols] → [symbols, carriers]."""
        grid = np.zeros((SYMBOLS, len(CARRIERS)), np.complex128)
        grid[self.references] = reference
        grid[self.data] = data.reshape(len(self.data), -1)
        return grid


class PuHeader(NamedTuple):
    rate: float
    rv: int  # the redundancy version, 0 to 3
    new_data: int  # a bit that flips with each new packet


def _qpsk(name: str) -> Complex:
    return to_symbols(fixed_bits(name, 2 * len(CARRIERS)), 2)


PU = Layout(slice(4, 9, REFERENCE_GAP), np.delete(np.arange(SYMBOLS), [4, 8]))
SU = Layout(slice(5, 10, REFERENCE_GAP), np.delete(np.arange(SYMBOLS), [4, 5, 8, 9]))
DATA_SYMBOLS = SU.data_symbols
SU_REFERENCE = _qpsk("SU pilots")
PU_PILOTS = _qpsk("PU pilots") * IS_PU_PILOT
# Each header is a random word, so the receiver need only find the nearest.
PU_REFERENCES = {
    PuHeader(*fields): PU_PILOTS + _qpsk(f"PU header {fields}") * ~IS_PU_PILOT
    for fields in product(RATES, range(4), range(2))
}


def packet_bytes(rate: float) -> int:
    """The size of an SU packet at one of RATES."""
    return SU.format(rate).packet_bytes


def modulate(packet: bytes, rate: float) -> NDArray[np.complex64]:
    """An SU packet → [SLOT_SAMPLES], with unit mean power on each carrier in use."""
    return _with_prefixes(SU.grid(SU_REFERENCE, SU.format(rate).encode(packet)))


def modulate_pu(packet: bytes, header: PuHeader) -> NDArray[np.complex64]:
    data = PU.format(header.rate).encode(packet, header.rv)
    return _with_prefixes(PU.grid(PU_REFERENCES[header], data))


def _with_prefixes(grid: Complex) -> NDArray[np.complex64]:
    spectrum = np.zeros((len(grid), FFT_SIZE), np.complex128)
    spectrum[:, CARRIERS] = grid
    symbols = np.fft.ifft(spectrum, norm="ortho").astype(np.complex64)
    return np.concatenate((symbols[:, -PREFIX:], symbols), axis=1).ravel()
