"""What an MCS index means, and how large a block it gives: 3GPP TS 38.214, clause 6.1.4."""

import math
from bisect import bisect_left
from typing import NamedTuple


class Mcs(NamedTuple):
    width: int  # bits a symbol
    code_rate: float

    @property
    def rate(self) -> float:
        """The spectral efficiency, in bit/s/Hz."""
        return self.width * self.code_rate


# Table 5.1.3.1-1. Its last three entries, for repeats, give only the width.
TABLE = tuple(
    Mcs(width, in_1024 / 1024)
    for width, code_rates in (
        (2, (120, 157, 193, 251, 308, 379, 449, 526, 602, 679)),
        (4, (340, 378, 434, 490, 553, 616, 658)),
        (6, (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)),
    )
    for in_1024 in code_rates
)
REPEAT_WIDTHS = {29: 2, 30: 4, 31: 6}

# Table 5.1.3.2-1, in bits.
SMALL_BLOCKS = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480,
    1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600,
    2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip
LARGEST_SMALL_BLOCK = 3824  # bits


def block_bytes(mcs: Mcs, elements: int) -> int:
    """Clause 5.1.3.2, steps 2 to 4, for so many resource elements."""
    bits = elements * mcs.rate
    if bits <= LARGEST_SMALL_BLOCK:
        step = 2 ** max(3, math.floor(math.log2(bits)) - 6)
        return SMALL_BLOCKS[bisect_left(SMALL_BLOCKS, bits // step * step)] // 8
    step = 2 ** (math.floor(math.log2(bits - 24)) - 5)
    bits = max(3840, step * math.floor((bits - 24) / step + 0.5))  # a tie goes up
    count = math.ceil((bits + 24) / (3816 if mcs.code_rate <= 0.25 else 8424))
    count = 1 if mcs.code_rate > 0.25 and bits <= 8424 else count
    return count * math.ceil((bits + 24) / (8 * count)) - 3
