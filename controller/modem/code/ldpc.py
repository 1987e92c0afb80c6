"""The LDPC code of 5G NR: 3GPP TS 38.212, sections 5.3.2 and 5.4.2.1.

The two CSV files beside this one hold that standard's Tables 5.3.2-2 and 5.3.2-3.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.min_sum import CORE_ROWS, Indices, layered_min_sum
from controller.modem.compiled import kernel

Bits = NDArray[np.uint8]
Llrs = NDArray[np.float32]  # log P(0) / P(1)

ITERATIONS = 20
_LIFTING_SETS = (2, 3, 5, 7, 9, 11, 13, 15)  # each times a power of two, up to 384
_RV_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # where each redundancy version starts
_PUNCTURED_COLUMNS = 2
_CERTAIN = 1e6


@cache
def _base_graph(number: int) -> NDArray[np.int64]:
    """An edge a row: its row, its column, and its shift in each lifting set."""
    path = Path(__file__).with_name(f"base_graph_{number}.csv")
    return np.loadtxt(path, dtype=np.int64, delimiter=",", skiprows=1)


def base_graph_for(bits: int, code_rate: float) -> int:
    """Section 6.2.2."""
    return 2 if bits <= 292 or (bits <= 3824 and code_rate <= 0.67) or code_rate <= 0.25 else 1


@kernel
def _add_edge(word: Bits, column: int, shift: int, target: int) -> None:
    """word[target, z] ^= word[column, (z + shift) mod Z]."""
    turn = np.uint64(shift)
    rest = np.uint64(word.shape[1] - shift)
    for z in range(rest):
        word[target, z] ^= word[column, turn + z]
    for z in range(turn):
        word[target, rest + z] ^= word[column, z]


@kernel
def _solve_parity(
    word: Bits, starts: Indices, columns: Indices, shifts: Indices, first: int, rows: int
) -> None:
    """Fill in the columns from `first` on, which are zero, as far as `rows` rows need them."""
    # In the sum of the core rows every parity edge cancels against a twin, but for one.
    size = word.shape[1]
    lone_shift = 0
    for edge in range(starts[CORE_ROWS]):
        if columns[edge] == first:
            lone_shift ^= shifts[edge]
    for edge in range(starts[CORE_ROWS]):
        if columns[edge] < first:
            _add_edge(word, columns[edge], (shifts[edge] - lone_shift) % size, first)
    for row in range(rows):  # now only a row's last edge is unknown, and it is not shifted
        if row != CORE_ROWS - 1:  # which the other three imply
            for edge in range(starts[row], starts[row + 1] - 1):
                _add_edge(word, columns[edge], shifts[edge], columns[starts[row + 1] - 1])


@kernel
def _add_at(places: Indices, llrs: Llrs, summed: Llrs) -> None:
    for index in range(len(places)):
        summed[np.uint64(places[index])] += llrs[index]


class LdpcCode:
    """Carries k bits in n.

    >>> code, bits = LdpcCode(k=40, n=120), np.arange(40, dtype=np.uint8) % 2
    >>> llrs = 2 - 4 * code.encode(bits).astype(np.float32)
    >>> llrs[:10] = 0  # erased
    >>> bool((code.decode(code.spread(llrs)) == bits).all())
    True
    """

    def __init__(self, k: int, n: int, graph: int | None = None) -> None:
        """With a base graph named, n may be below k, as in a repeat that cannot stand alone."""
        most = math.inf if graph else n
        graph = graph or base_graph_for(k, k / n)
        data_columns = 22 if graph == 1 else 10
        used = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        if not 0 < k <= min(most, 384 * data_columns):
            raise ValueError(f"one code block cannot carry {k} bits in {n}")
        z, lifting_set = min(
            (base << power, index)
            for index, base in enumerate(_LIFTING_SETS)
            for power in range(8)
            if base << power <= 384 and used * (base << power) >= k
        )
        table = _base_graph(graph)
        rows = table[:, 0]
        columns = table[:, 1].copy()
        self.k = k
        self.shape = (int(columns.max()) + 1, z)
        # Row r's edges are those from starts[r] up to starts[r + 1].
        self.starts = np.searchsorted(rows, np.arange(rows.max() + 2))
        self.columns = columns
        self.shifts = table[:, 2 + lifting_set] % z
        self._data_columns = data_columns
        self._filler = slice(k, data_columns * z)

        ring = np.arange(_PUNCTURED_COLUMNS * z, self.shape[0] * z)
        turned = [np.roll(ring, -column * z) for column in _RV_COLUMNS[graph]]
        # For each redundancy version, the place in the codeword of each bit that is sent.
        self.sent = [np.resize(r[(r < k) | (r >= self._filler.stop)], n) for r in turned]
        self._rows = [max(sent.max() // z + 1 - data_columns, CORE_ROWS) for sent in self.sent]

    def encode(self, bits: Bits, rv: int = 0) -> Bits:
        """[k] → [n]."""
        word = np.zeros(self.shape, np.uint8)
        word.ravel()[: self.k] = bits
        _solve_parity(
            word, self.starts, self.columns, self.shifts, self._data_columns, self._rows[rv]
        )
        return word.take(self.sent[rv])

    def spread(self, llrs: Llrs, rv: int = 0) -> Llrs:
        """[n] → the whole codeword. Add up those of several tries to combine them."""
        summed = np.zeros(self.shape, np.float32)
        _add_at(self.sent[rv], llrs, summed.ravel())
        return summed

    def decode(self, spread: Llrs, iterations: int = ITERATIONS) -> Bits | None:
        """The k bits, or None if the parity checks still fail."""
        beliefs = spread.copy()
        beliefs.ravel()[self._filler] = _CERTAIN
        bits = layered_min_sum(beliefs, self.starts, self.columns, self.shifts, iterations)
        return bits[: self.k] if len(bits) else None
