"""One phone's uplink on a fixed allocation: the PUSCH of 3GPP TS 38.211, clause 6.3.1."""

from collections.abc import Collection, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.qam import Complex
from controller.modem.nr.mcs import REPEAT_WIDTHS, TABLE, block_bytes
from controller.modem.nr.numerology import SLOTS_PER_FRAME, SPACING_HZ, SYMBOLS, numerology
from controller.modem.nr.sequences import gold
from controller.modem.nr.transport_block import TransportFormat

# Tables 6.4.1.1.3-3 and -4, for 14 symbols: mapping type A, then B, then both with double symbols.
DMRS_SYMBOLS = (
    *((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11), (3,), (3, 11), (3, 7, 11)),
    *((0,), (0, 10), (0, 5, 10), (0, 3, 6, 9)),
    *((2, 3), (2, 3, 10, 11), (3, 4), (3, 4, 10, 11), (0, 1), (0, 1, 9, 10)),
)


def checked(name: str, value: object, allowed: Collection[int]) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) not in allowed:
        choices = f"{min(allowed)} to {max(allowed)}"
        if len(allowed) == 2:
            choices = choices.replace("to", "or")
        raise ValueError(f"{name} is {choices}, not {value!r}")
    return int(value)


class Pusch:
    """One layer at 15 kHz on all 14 symbols, with DMRS of type 1 and MCS table 1.

    There is no transform precoding, and `cell_id` sets both scramblings. `cdm_groups` is the
    number without data: with 1, data shares the DMRS's symbols.
    """

    def __init__(
        self,
        prbs: int = 6,
        cell_id: int = 1,
        rnti: int = 1,
        dmrs_symbols: Sequence[int] = (2, 11),
        cdm_groups: int = 1,
        *,
        port: int = 0,
    ) -> None:
        self.prbs = checked("prbs", prbs, range(1, 276))
        self.cell_id = checked("cell_id", cell_id, range(1024))
        self.rnti = checked("rnti", rnti, range(2**16))
        self.cdm_groups = checked("cdm_groups", cdm_groups, (1, 2))
        self.comb = checked("port", port, (0, 2)) // 2
        if self.comb >= self.cdm_groups:
            raise ValueError("port 2 needs cdm_groups 2")
        rows = tuple(sorted(dmrs_symbols)) if isinstance(dmrs_symbols, Collection) else None
        if rows not in DMRS_SYMBOLS:
            sets = ", ".join(str(list(each)) for each in DMRS_SYMBOLS)
            raise ValueError(f"dmrs_symbols is one of {sets}, not {dmrs_symbols!r}")
        self.dmrs_symbols = [int(row) for row in rows]

        self.numerology = numerology(12 * self.prbs)
        self.slot_samples = self.numerology.slot_samples
        self.sample_rate = self.numerology.size * SPACING_HZ
        is_data = np.ones((SYMBOLS, 12 * self.prbs), bool)
        is_data[self.dmrs_symbols, :: 3 - self.cdm_groups] = False
        self.data = np.flatnonzero(is_data)  # 6.3.1.6: carrier by carrier, then symbol by symbol
        self._dmrs = [self._dmrs_of(slot) for slot in range(SLOTS_PER_FRAME)]
        self._formats: dict[tuple[int, int], TransportFormat] = {}

    def block_bytes(self, mcs: int) -> int:
        """The size of a transport block."""
        elements = min(156 * self.prbs, len(self.data))  # TS 38.214, 6.1.4.2
        return block_bytes(TABLE[checked("mcs", mcs, range(len(TABLE)))], elements)

    def grid(
        self, block: bytes, slot: int = 0, mcs: int = 9, rv: int = 0, first_mcs: int | None = None
    ) -> Complex:
        """[14, 12 × prbs]. A repeat whose `mcs` is not that of the first try names that too."""
        checked("rv", rv, range(4))
        if not isinstance(slot, Integral) or slot < 0:
            raise ValueError(f"slot is a whole number from 0, not {slot!r}")
        layout = self.format(mcs, mcs if first_mcs is None else first_mcs)
        if len(block) != layout.size:
            raise ValueError(f"a block at this mcs has {layout.size} bytes, not {len(block)}")
        return self.place(layout.encode(bytes(block), rv), slot)

    def modulate(self, grid: Complex) -> NDArray[np.complex64]:
        """[slot_samples] at `sample_rate`, centred on the allocation."""
        return self.numerology.modulate(grid).astype(np.complex64)

    def format(self, mcs: int, first_mcs: int) -> TransportFormat:
        if (mcs, first_mcs) not in self._formats:
            size = self.block_bytes(first_mcs)
            width = REPEAT_WIDTHS.get(checked("mcs", mcs, range(32))) or TABLE[mcs].width
            c_init = (self.rnti << 15) + self.cell_id  # 6.3.1.1
            self._formats[mcs, first_mcs] = TransportFormat(
                size, TABLE[first_mcs].code_rate, width, len(self.data), c_init
            )
        return self._formats[mcs, first_mcs]

    def place(self, symbols: Complex, slot: int) -> Complex:
        grid = np.zeros((SYMBOLS, 12 * self.prbs), np.complex128)
        grid.ravel()[self.data] = symbols
        grid[self.dmrs_symbols, self.comb :: 2] = self.dmrs(slot)  # 6.4.1.1.3
        return grid

    def dmrs(self, slot: int) -> Complex:
        """[DMRS symbols, 6 × prbs]."""
        return self._dmrs[slot % SLOTS_PER_FRAME]

    def _dmrs_of(self, slot: int) -> Complex:
        """6.4.1.1.1.1. It gets the power of the carriers that it leaves empty: TS 38.214, 6.2.2."""
        identity, rows = 2 * self.cell_id, []
        for symbol in self.dmrs_symbols:
            c_init = ((SYMBOLS * slot + symbol + 1) * (identity + 1) << 17) + identity
            rows.append(1.0 - 2.0 * gold(c_init % 2**31, 12 * self.prbs))
        return np.asarray(np.array(rows).view(np.complex128) * np.sqrt(self.cdm_groups / 2))
