"""The LDPC decoder: layered min-sum on 16-bit integers.

An edge ties check z of its row to bit (z + shift) mod Z of its column. Each innermost loop runs
over those Z at once, and three things let the compiler make it vector instructions: Z is padded to
a multiple of 32; indices are unsigned; and each column is stored twice in a row, turned as it was
last used, so that any other turn is only an offset.
"""

import numpy as np
from numpy import int16, uint64
from numpy.typing import NDArray

from controller.modem.compiled import kernel

Indices = NDArray[np.int64]

CORE_ROWS = 4  # the rest each add one parity bit that no other row checks
STEPS = 16  # to a unit of LLR
# A belief is its input plus at most 30 messages, so these keep it within 16 bits.
MAX_INPUT = 2000
MAX_MESSAGE = 1000
OFFSET = 4  # min-sum overrates its messages: 29/32 of each, less this, is near sum-product
_PROGRESS = 0.95  # a block whose failing checks no longer fall below this share is given up
# Where a row keeps, for up to 384 checks, all but their least input.
_SECOND = uint64(384)
_SIGN = uint64(2 * 384)
_COPY = uint64(3 * 384)


@kernel
def layered_min_sum(
    llrs: NDArray[np.float32], starts: Indices, columns: Indices, shifts: Indices, iterations: int
) -> NDArray[np.uint8]:
    """LLRs [columns, Z] → the bits of the core, or none if its checks do not come to hold."""
    size = llrs.shape[1]
    core_columns = columns[starts[CORE_ROWS] - 1] + 1
    lanes = uint64(-(-size // 32) * 32)
    beliefs = np.zeros((len(llrs), size + lanes), int16)
    turns = np.zeros(len(llrs), np.int64)
    rows = [row for row in range(CORE_ROWS)]  # noqa: C416 (Numba has no list of a range)
    for column in range(len(llrs)):
        # A row whose own parity bits were not sent has nothing to say.
        if _quantise(llrs[column], beliefs[column]) and column >= core_columns:
            rows.append(CORE_ROWS + column - core_columns)
    messages = np.zeros((starts[rows[-1] + 1], lanes), int16)
    checks = np.empty(4 * 384, int16)  # in one array, which spares checks for overlap

    fewest_failing = np.inf
    stalled = 0
    for _ in range(iterations):
        failing = 0
        for row in rows:
            edges = range(uint64(starts[row]), uint64(starts[row + 1]))
            for z in range(lanes):
                checks[z] = MAX_MESSAGE
                checks[_SECOND + z] = MAX_MESSAGE
                checks[_SIGN + z] = 0
            for edge in edges:  # each message makes way for what its bit tells the check
                bits = uint64(columns[edge])
                turn = shifts[edge] - turns[bits]
                offset = uint64(turn + size if turn < 0 else turn)
                turns[bits] = shifts[edge]
                for z in range(lanes):
                    value = int16(beliefs[bits, offset + z] - messages[edge, z])
                    strength = max(value, int16(-value))
                    least = checks[z]
                    checks[_SECOND + z] = min(checks[_SECOND + z], max(least, strength))
                    checks[z] = min(least, strength)
                    messages[edge, z] = value
                    checks[_SIGN + z] ^= value
            for z in range(uint64(size)):
                if checks[_SIGN + z] < 0:
                    failing += 1
            for edge in edges:
                bits = uint64(columns[edge])
                for z in range(lanes):
                    value = messages[edge, z]
                    least = checks[z]
                    second = checks[_SECOND + z]
                    others = second if max(value, int16(-value)) == least else least
                    reply = max(int16((int16(29 * others + 16) >> 5) - OFFSET), int16(0))
                    reply = int16(-reply) if value ^ checks[_SIGN + z] < 0 else reply
                    messages[edge, z] = reply
                    beliefs[bits, z] = int16(value + reply)
                    checks[_COPY + z] = int16(value + reply)
                for z in range(lanes):
                    beliefs[bits, uint64(size) + z] = checks[_COPY + z]
        if _core_holds(beliefs, turns, size, starts, columns, shifts):
            return _hard_bits(beliefs[:core_columns], turns, size)
        stalled = 0 if failing < _PROGRESS * fewest_failing else stalled + 1
        fewest_failing = failing if not stalled else fewest_failing
        if stalled > max(iterations // 4, 7):
            break
    return np.empty(0, np.uint8)


@kernel
def _quantise(llrs: NDArray[np.float32], beliefs: NDArray[np.int16]) -> bool:
    """Store a column twice in a row, and say whether anything is known of it."""
    known = int16(0)
    most = np.float32(MAX_INPUT)
    for z in range(uint64(len(llrs))):
        value = int16(np.rint(min(max(llrs[z] * np.float32(STEPS), -most), most)))
        beliefs[z] = value
        beliefs[uint64(len(llrs)) + z] = value
        known |= value
    return bool(known)


@kernel
def _core_holds(
    beliefs: NDArray[np.int16],
    turns: Indices,
    size: int,
    starts: Indices,
    columns: Indices,
    shifts: Indices,
) -> bool:
    for row in range(CORE_ROWS):
        for z in range(size):
            odd = False
            for edge in range(starts[row], starts[row + 1]):
                turn = shifts[edge] - turns[columns[edge]]
                offset = turn + size if turn < 0 else turn
                odd ^= beliefs[columns[edge], offset + z] < 0
            if odd:
                return False
    return True


@kernel
def _hard_bits(beliefs: NDArray[np.int16], turns: Indices, size: int) -> NDArray[np.uint8]:
    bits = np.empty(len(beliefs) * size, np.uint8)
    for column in range(len(beliefs)):
        for z in range(uint64(size)):
            bits[uint64(column * size) + z] = beliefs[column, uint64(size - turns[column]) + z] < 0
    return bits
