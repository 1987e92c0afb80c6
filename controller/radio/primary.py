"""The legacy pair: plain ARQ at one rate, with random payloads. It knows nothing of the SU."""

import secrets
from dataclasses import dataclass

from controller.modem.ofdm.front_end import FrontEnd
from controller.modem.ofdm.layers import NOISE
from controller.modem.ofdm.slot import PU, PuHeader, modulate_pu
from controller.radio.control import Ack, BySlot
from controller.radio.frame import AMPLITUDE, FRAME, Samples, with_beacon
from controller.radio.settings import PU_TRIES
from controller.radio.station import AHEAD, Station


@dataclass
class _Process:
    samples: Samples | None = None
    new_data: int = 0
    tries: int = 0


def transmit(station: Station) -> None:
    rate = station.settings.pu_rate
    lanes = station.settings.lanes
    size = PU.format(rate).packet_bytes
    processes = [_Process() for _ in range(lanes)]
    acks = BySlot()
    # a random count sets this run's messages apart
    number = secrets.randbits(30)
    due = None
    pu_rx = station.watch("pu-rx is NOT HEARD")
    for start, samples in station.blocks():
        for message in station.control.receive():
            if isinstance(message, Ack):
                acks.add(message)
                pu_rx.note()
        station.late += len(station.device.dropped_bursts())
        if not len(samples):
            continue
        due = start + AHEAD * FRAME if due is None else due
        if (missed := (start - due) // FRAME + 1) > 0:  # in a gap of the samples
            number = (number + missed) % 2**32
            due += missed * FRAME
            station.late += missed
        while due <= start + len(samples) + (AHEAD - 1) * FRAME:
            process = processes[number % lanes]
            ack = acks.pop(number - lanes, None)
            acked = isinstance(ack, Ack) and ack.acked
            if acked:
                station.bits += 8 * size
            if acked or process.samples is None or process.tries == PU_TRIES:
                process.new_data = 1 - process.new_data
                process.tries = 0
                header = PuHeader(rate, 0, process.new_data)
                process.samples = modulate_pu(secrets.token_bytes(size), header)
            process.tries += 1
            if not station.device.write(due, AMPLITUDE * with_beacon(number, process.samples)):
                station.late += 1
            number = (number + 1) % 2**32
            due += FRAME


def decode(front_end: FrontEnd, samples: Samples) -> bytes | None:
    """Whatever is in the data beyond its own signal, it takes for noise."""
    slot = front_end.listen(samples)
    if slot.pu is None:
        return None
    return slot.pu.decode(slot.samples, slot.pu.interference(slot.samples) * NOISE)


def receive(station: Station) -> None:
    front_end = FrontEnd()
    last = [b""] * station.settings.lanes
    for slot in station.slots():
        station.control.receive()  # nothing is meant for it, but junk is counted
        if slot is not None:
            packet = decode(front_end, slot.samples)
            lane = slot.number % len(last)
            station.control.send(Ack(slot.number, packet is not None), "pu-tx", "su-tx")
            if packet is not None and packet != last[lane]:
                station.bits += 8 * len(packet)
                last[lane] = packet
