"""The SU's signal beside a PUSCH: another one, on the same grid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.modem.nr.mcs import TABLE
from controller.modem.nr.pusch import Pusch

_MCS = {mcs.rate: index for index, mcs in enumerate(TABLE)}


class Secondary:
    """Its DMRS lies on the other comb, and it sends nothing on the carriers of the PU's."""

    rates = tuple(sorted(_MCS))

    def __init__(self, beside: Pusch) -> None:
        if beside.comb:
            raise ValueError("the PU's port is 0, since the SU takes port 2")
        identity = (beside.cell_id + 1) % 1024  # so that the two are scrambled differently
        own: dict[str, Any] = {"cell_id": identity, "cdm_groups": 2, "port": 2}
        self.pusch = type(beside)(**beside.arguments() | own)

    def mcs(self, rate: float) -> int:
        if rate not in _MCS:
            raise ValueError(f"the rate {rate:g} is not one of Secondary.rates")
        return _MCS[rate]

    def packet_bytes(self, rate: float) -> int:
        return self.pusch.block_bytes(self.mcs(rate))

    def modulate(self, packet: bytes, rate: float, slot: int) -> NDArray[np.complex64]:
        return self.pusch.modulate(self.pusch.grid(packet, slot, self.mcs(rate)), slot)
