"""The 5G NR uplink as the legacy user: its PUSCH, the SU's signal beside it, and a receiver.

>>> pusch = Pusch(prbs=6)
>>> pusch.block_bytes(mcs=9), pusch.grid(bytes(157), slot=0, mcs=9).shape
(157, (14, 72))
"""

from controller.modem.nr.pusch import Pusch
from controller.modem.nr.receiver import Dci, Receiver
from controller.modem.nr.secondary import Secondary

__all__ = ["Dci", "Pusch", "Receiver", "Secondary"]
