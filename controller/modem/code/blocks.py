"""A packet as QAM symbols: CRC, LDPC code, scrambler and constellation, at each rate."""

from binascii import crc_hqx
from functools import cache
from hashlib import shake_128

import numpy as np

from controller.modem.code.ldpc import ITERATIONS, Bits, LdpcCode, Llrs
from controller.modem.code.qam import Complex, Real, to_llrs, to_symbols

RATES = tuple(step / 4 for step in range(1, 19))  # packet bits per data symbol
_CRC_BYTES = 2  # NR's 16-bit polynomial
_CRC_START = 0xFFFF  # so that the all-zero word, which silence decodes to, fails


def fixed_bits(name: str, count: int) -> Bits:
    """Random-looking bits that both ends know, the same in every release."""
    digest = shake_128(name.encode()).digest(count // 8 + 1)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=count)


class BlockFormat:
    def __init__(self, rate: float, symbols: int) -> None:
        if rate not in RATES:
            raise ValueError(f"the rate {rate:g} is not one of RATES: 0.25, 0.5, … 4.5")
        self.rate = rate
        self.packet_bytes = int(rate * symbols) // 8
        self.width = 2 if rate <= 1.25 else 4 if rate <= 3 else 6
        self.code = LdpcCode(8 * (self.packet_bytes + _CRC_BYTES), self.width * symbols)
        self._scrambler = fixed_bits(f"scrambler {symbols}", self.width * symbols)
        self._signs = 1 - 2 * self._scrambler.astype(np.float32)

    def encode(self, packet: bytes, rv: int = 0) -> Complex:
        if len(packet) != self.packet_bytes:
            raise ValueError(
                f"a packet at this rate has {self.packet_bytes} bytes, not {len(packet)}"
            )
        block = bytes(packet) + crc_hqx(packet, _CRC_START).to_bytes(_CRC_BYTES, "big")
        coded = self.code.encode(np.unpackbits(np.frombuffer(block, np.uint8)), rv)
        return to_symbols(coded ^ self._scrambler, self.width)

    def soft_bits(self, symbols: Complex, sinr: Real, rv: int = 0) -> Llrs:
        return self.code.spread(to_llrs(symbols, sinr, self.width) * self._signs, rv)

    def decode(self, soft_bits: Llrs, iterations: int = ITERATIONS) -> bytes | None:
        """The packet, if its CRC passes."""
        bits = self.code.decode(soft_bits, iterations)
        if bits is None:
            return None
        block = np.packbits(bits).tobytes()
        return None if crc_hqx(block, _CRC_START) else block[:-_CRC_BYTES]


block_format = cache(BlockFormat)
