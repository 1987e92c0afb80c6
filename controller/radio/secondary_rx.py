"""su-rx: chain-decodes the PU's slots, and writes the stream of bytes."""

import os
import secrets
import select

from controller.client import Reassembler
from controller.core.errors import ControllerError
from controller.modem import RATES, Receiver
from controller.modem.ofdm.distortion import DistortionMeter
from controller.radio.control import Alive, BySlot, CrcResult, Order
from controller.radio.liveness import Pulse
from controller.radio.station import Station
from controller.radio.sync import Slot

_LINGER_S = 3.0  # after the stream's end, if su-tx's last word was lost
_MOST_UNWRITTEN = 16_384  # bytes, beyond which su-tx is asked to wait


class Sink:
    """Standard output, written only as fast as its reader takes it."""

    def __init__(self, descriptor: int) -> None:
        self.unwritten = bytearray()
        self._descriptor = descriptor

    def drain(self, wait_s: float = 0.0) -> None:
        while self.unwritten and select.select([], [self._descriptor], [], wait_s)[1]:
            del self.unwritten[: os.write(self._descriptor, self.unwritten[: select.PIPE_BUF])]


class Listener:
    def __init__(self, station: Station, sink: Sink) -> None:
        self._station = station
        self._sink = sink
        self._run = secrets.randbits(48)
        self._receiver = Receiver(lanes=station.settings.lanes)
        self._stream = Reassembler()
        self._orders = BySlot()
        self._meter = DistortionMeter()
        self._su_tx = station.watch("su-tx is NOT HEARD")
        self._ordered_by: int | None = None
        self._far_run: int | None = None  # whose bytes have come
        self._is_released = False  # su-tx knows that the stream is whole

    def run(self) -> None:
        station = self._station
        pulse = Pulse(0.1)
        for slot in station.slots():
            self._read_messages()
            if slot is not None:
                self._hear(slot)
            self._sink.drain()
            if self._stream.finished and (self._is_released or self._su_tx.quiet_s() > _LINGER_S):
                return
            if pulse.is_due():
                self._tell_state()

    def is_whole(self) -> bool:
        return self._stream.finished

    def _read_messages(self) -> None:
        for message in self._station.control.receive():
            if not isinstance(message, Order | Alive):
                continue
            if self._far_run not in (None, message.run):
                if not self._stream.finished:
                    raise ControllerError("su-tx was restarted in mid-stream; start both ends anew")
                self._is_released = True
            self._su_tx.note()
            if isinstance(message, Alive):
                self._is_released |= message.finished is not None
            elif message.rate in RATES:
                self._orders.add(message)

    def _hear(self, slot: Slot) -> None:
        station = self._station
        order = self._orders.pop(slot.number, None)
        told = (order.label, order.rate, order.keep) if isinstance(order, Order) else ()
        report, packets, steps = self._receiver.receive(slot.samples, slot.number, "unknown", *told)
        if isinstance(order, Order):
            self._ordered_by = order.run
        if packets:
            self._far_run = self._ordered_by
        for packet in packets.values():
            try:
                ready = self._stream.feed(packet)
            except ValueError as error:
                raise ControllerError(f"the stream cannot go on: {error}") from None
            self._sink.unwritten += ready
            station.bits += 8 * len(ready)
        if steps and order is None and steps[0].slot == slot.number:
            self._meter.observe(steps[0])
        measured = report.pu_received, report.snr, report.pu_snr, report.pu_rate
        station.control.send(CrcResult(slot.number, self._run, list(packets), *measured), "su-tx")

    def _tell_state(self) -> None:
        is_full = len(self._sink.unwritten) > _MOST_UNWRITTEN
        finished = self._far_run if self._stream.finished else None
        self._station.control.send(Alive(self._run, finished, is_full), "su-tx")
        stalled = "the reader of the output is stalled" if is_full else None
        self._station.note = stalled or self._receiver.fault or self._meter.fault()


def receive(station: Station, descriptor: int) -> None:
    sink = Sink(descriptor)
    listener = Listener(station, sink)
    try:
        listener.run()
    except ControllerError:
        if not listener.is_whole():
            sink.drain()
            raise
    while sink.unwritten:
        station.note = "the stream is whole, but the reader of the output is stalled"
        sink.drain(wait_s=1.0)
        if sink.unwritten:
            station.show_status(is_last=True)
