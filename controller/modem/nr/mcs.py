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

# Table 5.1.3.2-1, in bytes.
_SMALL_BLOCKS = (
    *range(3, 25), *range(26, 49, 2), *range(51, 70, 3), 72, 76, 80, 84, 88, 93, 97, 101, 106, 111,
    116, 123, 129, 133, 141, 145, 149, 153, 157, 161, 165, 169, 177, 185, 193, 201, 209, 217, 225,
    233, 241, 253, 261, 269, 277, 285, 301, 309, 317, 325, 333, 341, 349, 357, 372, 388, 405, 421,
    437, 453, 469, 478,
)  # fmt: skip
LARGEST_SMALL_BLOCK = 3824  # bits


def block_bytes(mcs: Mcs, elements: int) -> int:
    """Clause 5.1.3.2, steps 2 to 4, for so many resource elements."""
    bits = elements * mcs.rate
    if bits <= LARGEST_SMALL_BLOCK:
        step = 2 ** max(3, math.floor(math.log2(bits)) - 6)
        return _SMALL_BLOCKS[bisect_left(_SMALL_BLOCKS, bits // step * step / 8)]
    step = 2 ** (math.floor(math.log2(bits - 24)) - 5)
    bits = max(3840, step * math.floor((bits - 24) / step + 0.5))  # a tie goes up
    count = math.ceil((bits + 24) / (3816 if mcs.code_rate <= 0.25 else 8424))
    count = 1 if mcs.code_rate > 0.25 and bits <= 8424 else count
    return count * math.ceil((bits + 24) / (8 * count)) - 3
