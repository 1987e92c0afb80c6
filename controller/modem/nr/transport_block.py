"""A transport block as QAM symbols, and back: 3GPP TS 38.212, clause 6.2."""

import math
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from controller.modem.code.ldpc import LdpcCode, Llrs, base_graph_for
from controller.modem.code.qam import Complex, Real, to_llrs, to_symbols
from controller.modem.nr.mcs import LARGEST_SMALL_BLOCK
from controller.modem.nr.sequences import CRC16, CRC24A, CRC24B, gold

_LARGEST_CODE_BLOCK = {1: 1056, 2: 480}  # bytes, by base graph
_SURELY_ZEROS = 5.0  # standard deviations

_code = lru_cache(maxsize=256)(LdpcCode)


class TransportFormat:
    """So many bytes in so many symbols. `code_rate` is that of the block's first try."""

    def __init__(self, size: int, code_rate: float, width: int, symbols: int, c_init: int) -> None:
        self.size = size
        self.width = width
        self.rate = 8 * size / symbols
        self._crc = CRC24A if 8 * size > LARGEST_SMALL_BLOCK else CRC16  # 6.2.1
        graph = base_graph_for(8 * size, code_rate)  # 6.2.2
        # 6.2.3: a large block is cut into equal parts, each with a CRC of its own.
        whole = size + self._crc.size
        largest = _LARGEST_CODE_BLOCK[graph]
        count = 1 if whole <= largest else math.ceil(whole / (largest - CRC24B.size))
        self._part = whole // count
        k = 8 * (self._part + CRC24B.size if count > 1 else self._part)
        # 6.2.5: the symbols that do not divide evenly go to the last parts.
        shares = [(symbols + index) // count for index in range(count)]
        self._codes = [_code(k, width * share, graph) for share in shares]  # 6.2.4
        self._spans = [slice(*ends) for ends in pairwise(accumulate(shares, initial=0))]
        # TS 38.211, 6.3.1.1. It follows the interleaver, which `to_symbols` applies.
        scrambler = gold(c_init, width * symbols).reshape(symbols, width)
        self._scramblers = [scrambler[span].T.ravel() for span in self._spans]
        self._signs = [1 - 2 * bits.astype(np.float32) for bits in self._scramblers]

    def encode(self, block: bytes, rv: int) -> Complex:
        whole = self._crc.attach(block)
        symbols = []
        for index, code in enumerate(self._codes):
            part = whole[index * self._part : (index + 1) * self._part]
            part = CRC24B.attach(part) if len(self._codes) > 1 else part
            coded = code.encode(np.unpackbits(np.frombuffer(part, np.uint8)), rv)
            symbols.append(to_symbols(coded ^ self._scramblers[index], self.width))
        return np.concatenate(symbols)  # 6.2.6

    def soft_bits(self, symbols: Complex, sinr: Real, rv: int) -> Llrs:
        """Of each part's whole codeword. Add up those of several tries to combine them."""
        parts = zip(self._codes, self._spans, self._signs, strict=True)
        return np.array(
            [
                code.spread(to_llrs(symbols[span], sinr[span], self.width) * signs, rv)
                for code, span, signs in parts
            ]
        )

    def decode(self, soft_bits: Llrs, iterations: int) -> bytes | None:
        """The block, if every CRC passes."""
        whole = b""
        for code, llrs in zip(self._codes, soft_bits, strict=True):
            bits = code.decode(llrs, iterations)
            if bits is None or not (bits.any() or _leans_to_zeros(llrs)):
                return None
            packed = np.packbits(bits).tobytes()
            if (part := CRC24B.strip(packed) if len(self._codes) > 1 else packed) is None:
                return None
            whole += part
        return self._crc.strip(whole)


def _leans_to_zeros(llrs: Llrs) -> bool:
    """Zeros pass every check, and a decoder that has nothing to go by finds them too."""
    return bool(llrs.sum() > _SURELY_ZEROS * np.linalg.norm(llrs))
