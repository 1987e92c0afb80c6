"""Bytes to a slot of complex samples, and back by chain decoding. Needs the extra `modem`.

>>> packet = b"hello".ljust(packet_bytes(2.0))
>>> samples = 0.01j * modulate(packet, rate=2.0)
>>> reception = Receiver().receive(samples, slot=0, y_p="idle", label=1, rate=2.0)
>>> reception.report.received, reception.packets[1] == packet
([1], True)
"""

from importlib.util import find_spec

for _package in ("numpy", "numba"):
    if find_spec(_package) is None:
        raise ModuleNotFoundError(
            f"{_package} is missing: install the modem extra, e.g. pip install '.[modem]'",
            name=_package,
        )

from controller.modem.cascade import Reception
from controller.modem.code.blocks import RATES
from controller.modem.ofdm.receiver import Receiver
from controller.modem.ofdm.slot import DATA_SYMBOLS, SLOT_SAMPLES, modulate, packet_bytes

__all__ = [
    "DATA_SYMBOLS",
    "RATES",
    "SLOT_SAMPLES",
    "Receiver",
    "Reception",
    "modulate",
    "packet_bytes",
]
