"""The two shift registers of the standard: the Gold sequence and the CRCs."""

from typing import NamedTuple

import numpy as np

from controller.modem.code.ldpc import Bits
from controller.modem.compiled import kernel

_GOLD_OFFSET = 1600


@kernel
def gold(c_init: int, count: int) -> Bits:
    """TS 38.211, clause 5.2.1."""
    bits = np.empty(count, np.uint8)
    x1 = 1
    x2 = c_init
    for n in range(-_GOLD_OFFSET, count):
        if n >= 0:
            bits[n] = (x1 ^ x2) & 1
        x1 = x1 >> 1 | ((x1 ^ x1 >> 3) & 1) << 30
        x2 = x2 >> 1 | ((x2 ^ x2 >> 1 ^ x2 >> 2 ^ x2 >> 3) & 1) << 30
    return bits


@kernel
def _remainder(data: Bits, polynomial: int, width: int) -> int:
    register = 0
    for byte in data:
        register ^= int(byte) << width - 8
        for _ in range(8):
            register = register << 1 ^ polynomial * (register >> width - 1)
    return register


class Crc(NamedTuple):
    """TS 38.212, clause 5.1. It starts from 0, so a block of zeros passes."""

    polynomial: int
    size: int  # bytes

    def attach(self, data: bytes) -> bytes:
        remainder = _remainder(np.frombuffer(data, np.uint8), self.polynomial, 8 * self.size)
        return data + remainder.to_bytes(self.size, "big")

    def strip(self, block: bytes) -> bytes | None:
        data = block[: len(block) - self.size]
        return data if self.attach(data) == block else None


CRC16 = Crc(0x11021, 2)
CRC24A = Crc(0x1864CFB, 3)
CRC24B = Crc(0x1800063, 3)
