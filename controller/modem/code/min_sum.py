"""The LDPC code's inner loops, compiled by Numba.

An edge ties check z of its row to bit (z + shift) mod Z of its column. Each innermost loop runs
over those Z at once, from 0 and without a branch, so that it becomes vector instructions.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

_Indices = NDArray[np.int64]

CORE_ROWS = 4  # the rest each add one parity bit that no other row checks
# Min-sum overrates its messages. These two bring it within 0.2 dB of sum-product.
_SCALE, _OFFSET = np.float32(0.9), np.float32(0.25)
_MAX_MESSAGE = np.float32(1e4)


@njit(cache=True)
def _rotate(source: NDArray[Any], shift: int, target: NDArray[Any]) -> None:
    """target[z] = source[(z + shift) mod Z]."""
    tail, wrapped = source[shift:], target[len(source) - shift :]
    for z in range(len(tail)):
        target[z] = tail[z]
    for z in range(shift):
        wrapped[z] = source[z]


@njit(cache=True)
def _parity(word: NDArray[np.uint8], columns: _Indices, shifts: _Indices) -> NDArray[np.uint8]:
    """The sum of some edges' bits, for each of Z checks."""
    total, turned = np.zeros(word.shape[1], np.uint8), np.empty(word.shape[1], np.uint8)
    for edge in range(len(columns)):
        _rotate(word[columns[edge]], shifts[edge], turned)
        for z in range(len(total)):
            total[z] ^= turned[z]
    return total


@njit(cache=True)
def solve_parity(
    word: NDArray[np.uint8],
    starts: _Indices,
    columns: _Indices,
    shifts: _Indices,
    first: int,
    rows: int,
) -> None:
    """Fill in the columns from `first` on, which are zero, as far as `rows` rows need them."""
    # In the sum of the core rows every parity edge cancels against a twin, but for one.
    core, lone_shift = starts[CORE_ROWS], 0
    for edge in range(core):
        if columns[edge] == first:
            lone_shift ^= shifts[edge]
    total = _parity(word, columns[:core], shifts[:core])
    _rotate(total, len(total) - lone_shift, word[first])
    for row in range(rows):  # now only a row's last edge is unknown, and it is not shifted
        start, end = starts[row], starts[row + 1]
        word[columns[end - 1]] ^= _parity(word, columns[start:end], shifts[start:end])


@njit(cache=True, fastmath=True)
def layered_min_sum(
    beliefs: NDArray[np.float32],
    starts: _Indices,
    columns: _Indices,
    shifts: _Indices,
    rows: _Indices,
    iterations: int,
) -> bool:
    """Improve the LLRs [columns, Z] in place, and say whether the core's checks came to hold."""
    size, zero = beliefs.shape[1], np.float32(0)
    messages = np.zeros((starts[rows[-1] + 1], size), np.float32)
    inputs = np.empty((np.diff(starts).max(), size), np.float32)
    least, second = np.empty(size, np.float32), np.empty(size, np.float32)
    sign = np.empty(size, np.float32)
    for _ in range(iterations):
        for row in rows:
            least[:], second[:], sign[:] = _MAX_MESSAGE, _MAX_MESSAGE, 1
            for edge in range(starts[row], starts[row + 1]):
                given, message = inputs[edge - starts[row]], messages[edge]
                _rotate(beliefs[columns[edge]], shifts[edge], given)
                for z in range(size):
                    value = given[z] = given[z] - message[z]
                    second[z] = min(second[z], max(least[z], abs(value)))
                    least[z] = min(least[z], abs(value))
                    sign[z] = -sign[z] if value < 0 else sign[z]
            for edge in range(starts[row], starts[row + 1]):
                given, message = inputs[edge - starts[row]], messages[edge]
                for z in range(size):
                    value, lowest, next_lowest = given[z], least[z], second[z]
                    others = next_lowest if abs(value) == lowest else lowest
                    reply = sign[z] * max(_SCALE * others - _OFFSET, zero)
                    message[z] = reply = -reply if value < 0 else reply
                    given[z] = value + reply
                _rotate(given, size - shifts[edge], beliefs[columns[edge]])
        if _core_holds(beliefs, starts, columns, shifts):
            return True
    return False


@njit(cache=True)
def _core_holds(
    beliefs: NDArray[np.float32], starts: _Indices, columns: _Indices, shifts: _Indices
) -> bool:
    size = beliefs.shape[1]
    for row in range(CORE_ROWS):
        for z in range(size):
            odd = False
            for edge in range(starts[row], starts[row + 1]):
                odd ^= beliefs[columns[edge], (z + shifts[edge]) % size] < 0
            if odd:
                return False
    return True
