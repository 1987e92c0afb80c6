"""One phone's uplink on a fixed allocation: the PUSCH of 3GPP TS 38.211, clause 6.3.1."""

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.modem.code.qam import Complex
from controller.modem.nr.mcs import REPEAT_WIDTHS, TABLE, block_bytes
from controller.modem.nr.numerology import (
    FFT_STEP,
    SYMBOLS,
    Carrier,
    Numerology,
    numerology,
    usual_fft_size,
)
from controller.modem.nr.sequences import gold
from controller.modem.nr.transport_block import TransportFormat
from controller.wire.report import MAX_SLOT

_LARGEST_FFT = 16_384
# Tables 6.4.1.1.3-3 and -4, for 14 symbols.
_MAPPING_A = ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11), (3,), (3, 11), (3, 7, 11))
_MAPPING_B = ((0,), (0, 10), (0, 5, 10), (0, 3, 6, 9))
_DOUBLE_SYMBOLS = ((2, 3), (2, 3, 10, 11), (3, 4), (3, 4, 10, 11), (0, 1), (0, 1, 9, 10))
DMRS_SYMBOLS = _MAPPING_A + _MAPPING_B + _DOUBLE_SYMBOLS


def checked(name: str, value: object, allowed: Collection[int]) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) not in allowed:
        choices = f"{min(allowed)} to {max(allowed)}"
        if len(allowed) == 2:
            choices = choices.replace("to", "or")
        raise ValueError(f"{name} is {choices}, not {value!r}")
    return int(value)


def checked_slot(slot: object) -> int:
    if not isinstance(slot, Integral) or isinstance(slot, bool) or not 0 <= int(slot) <= MAX_SLOT:
        raise ValueError(f"slot is a whole number from 0, not {slot!r}")
    return int(slot)


class Pusch:
    """One layer on all 14 symbols, with DMRS of type 1 and MCS table 1.

    There is no transform precoding, and `cell_id` sets both scramblings. `cdm_groups` is the
    number without data: with 1, data shares the DMRS's symbols.

    With `carrier_prbs`, samples are the whole carrier's, centred on it at `carrier_hz`, and the
    allocation begins at its `first_prb`. Without, they are centred on the allocation.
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
        first_prb: int = 0,
        carrier_prbs: int | None = None,
        carrier_hz: float = 0.0,
        sample_rate: float | None = None,
        spacing_khz: int = 15,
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

        whole = (
            275
            if carrier_prbs is None
            else checked("carrier_prbs", carrier_prbs, range(self.prbs, 276))
        )
        self.first_prb = checked("first_prb", first_prb, range(whole - self.prbs + 1))
        self.carrier_prbs = None if carrier_prbs is None else whole
        self.spacing_khz = checked("spacing_khz", spacing_khz, (15, 30))
        if not (isinstance(carrier_hz, Real) and 0 <= float(carrier_hz) <= 1e11):
            raise ValueError(f"carrier_hz is from 0 to 1e11, not {carrier_hz!r}")
        self.carrier_hz: float = float(carrier_hz)
        carrier = self._carrier_at(sample_rate)
        self.numerology: Numerology = numerology(12 * self.prbs, carrier)
        self.slot_samples: int = self.numerology.slot_samples
        self.sample_rate: int = carrier.sample_rate
        self.slots_per_frame: int = 10 * carrier.slots_per_subframe
        is_data = np.ones((SYMBOLS, 12 * self.prbs), bool)
        is_data[self.dmrs_symbols, :: 3 - self.cdm_groups] = False
        # 6.3.1.6: carrier by carrier, then symbol by symbol.
        self.data: NDArray[np.intp] = np.flatnonzero(is_data)
        self._dmrs: list[Complex] = [self._dmrs_of(slot) for slot in range(self.slots_per_frame)]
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
        slot = checked_slot(slot)
        layout = self.format(mcs, mcs if first_mcs is None else first_mcs)
        if len(block) != layout.size:
            raise ValueError(f"a block at this mcs has {layout.size} bytes, not {len(block)}")
        return self.place(layout.encode(bytes(block), rv), slot)

    def modulate(self, grid: Complex, slot: int = 0) -> NDArray[np.complex64]:
        """[slot_samples] at `sample_rate`. At 30 kHz, the phase depends on the slot."""
        if np.shape(grid) != (SYMBOLS, 12 * self.prbs):
            raise ValueError(f"a grid is {SYMBOLS} by {12 * self.prbs}, not {np.shape(grid)}")
        return self.numerology.modulate(grid, checked_slot(slot)).astype(np.complex64)

    def arguments(self) -> dict[str, Any]:
        """Those that make a Pusch like this one, on port 0."""
        names = ("prbs", "cell_id", "rnti", "dmrs_symbols", "cdm_groups", "first_prb")
        more = ("carrier_prbs", "carrier_hz", "sample_rate", "spacing_khz")
        return {name: getattr(self, name) for name in (*names, *more)}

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
        return self._dmrs[slot % self.slots_per_frame]

    def _carrier_at(self, sample_rate: float | None) -> Carrier:
        width = 12 * (self.carrier_prbs or self.prbs)
        step_hz = FFT_STEP * 1000 * self.spacing_khz
        size = usual_fft_size(width)
        if sample_rate is not None:
            steps = float(sample_rate) / step_hz if isinstance(sample_rate, Real) else 0.0
            if not (steps.is_integer() and width < steps * FFT_STEP <= _LARGEST_FFT):
                raise ValueError(
                    f"sample_rate is a multiple of {step_hz} above the carrier's width, "
                    f"such as {size // FFT_STEP * step_hz}, not {sample_rate!r}"
                )
            size = int(steps) * FFT_STEP
        centre = 12 * self.first_prb + 6 * self.prbs - width // 2 if self.carrier_prbs else 0
        return Carrier(size, self.spacing_khz, self.carrier_hz, centre)

    def _dmrs_of(self, slot: int) -> Complex:
        """6.4.1.1.1.1. It gets the power of the carriers that it leaves empty: TS 38.214, 6.2.2."""
        identity = 2 * self.cell_id
        rows = []
        for symbol in self.dmrs_symbols:
            c_init = ((SYMBOLS * slot + symbol + 1) * (identity + 1) << 17) + identity
            bits = gold(c_init % 2**31, 12 * (self.first_prb + self.prbs))
            rows.append(
                1.0 - 2.0 * bits[12 * self.first_prb :]
            )  # it counts from the carrier's edge
        return np.asarray(np.array(rows).view(np.complex128) * np.sqrt(self.cdm_groups / 2))
