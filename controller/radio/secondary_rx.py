"""su-rx: chain-decodes the PU's slots, and writes the stream of bytes."""

import secrets
import time
from typing import BinaryIO

from controller.client import Reassembler
from controller.errors import ControllerError
from controller.modem import RATES, Receiver
from controller.radio.control import BySlot, Order, Verdict
from controller.radio.station import Station

# After the stream's end, su-tx may still lack a verdict. Silence this long means that it has them.
_LINGER_S = 3.0


def receive(station: Station, sink: BinaryIO) -> None:
    receiver, stream = Receiver(lanes=station.settings.lanes), Reassembler()
    run, orders, far_run, has_output = secrets.randbits(48), BySlot(), None, False
    ordered_at = time.monotonic()
    for slot in station.slots():
        for message in station.control.receive():
            if isinstance(message, Order) and message.rate in RATES:
                orders.add(message)
        if stream.finished and time.monotonic() - ordered_at > _LINGER_S:
            return
        if slot is None:
            continue
        order = orders.pop(slot.number, None)
        if isinstance(order, Order):
            if has_output and order.run != far_run:
                if stream.finished:
                    return
                raise ControllerError("su-tx was restarted in mid-stream; start both ends anew")
            far_run, ordered_at = order.run, time.monotonic()
        told = (order.label, order.rate, order.keep) if isinstance(order, Order) else ()
        report, packets, _ = receiver.receive(slot.samples, slot.number, "unknown", *told)
        for packet in packets.values():
            try:
                ready = stream.feed(packet)
            except ValueError as error:
                raise ControllerError(f"the stream cannot go on: {error}") from None
            sink.write(ready)
            sink.flush()
            station.bits, has_output = station.bits + 8 * len(ready), True
        station.note = receiver.fault or ""
        measured = report.pu_received, report.snr, report.pu_snr, report.pu_rate
        station.control.send(Verdict(slot.number, run, list(packets), *measured), "su-tx")
