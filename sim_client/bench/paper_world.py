"""The paper's world at distance 2, for one link in closed loop.

It imports nothing of ours, so every release meets the very same world.
"""

from random import Random
from typing import Any

_DIRECT_SNR = 20.0
_CROSS_SNR = 4.0
_PU_RATE = 3.18115
_PU_NEEDS = 2**_PU_RATE - 1


class PaperWorld:
    def __init__(self, seed: int = 0) -> None:
        self._rng = Random(seed)
        self.slots = 0
        self.sends = 0

    def report(self, rate: float) -> dict[str, Any]:
        """Of a slot in which the SU sends at this rate, or with 0 is idle."""
        own, at_pu, pu_own, from_pu = (
            mean * self._rng.expovariate(1.0) for mean in (_DIRECT_SNR, _CROSS_SNR) * 2
        )
        self.slots += 1
        report: dict[str, Any] = {"pu_snr": from_pu, "pu_rate": _PU_RATE}
        if rate:
            self.sends += 1
            report["snr"] = own
        sinr = pu_own / (1 + at_pu) if rate else pu_own
        report["y_p"] = "ack" if sinr > _PU_NEEDS else "nack"
        report["y_s"] = _region(own if rate else 0.0, from_pu, 2**rate - 1)
        return report


def _region(snr: float, pu_snr: float, needs: float) -> int:
    if snr > needs and pu_snr > _PU_NEEDS:
        return 1 if 1 + snr + pu_snr > (1 + needs) * (1 + _PU_NEEDS) else 6
    if snr > needs:
        return 2 if snr > needs * (1 + pu_snr) else 4
    if pu_snr > _PU_NEEDS:
        return 3 if pu_snr > _PU_NEEDS * (1 + snr) else 5
    return 7
