"""Sends a file through the modem, and gets one back from a recording."""

import io
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import BinaryIO

from controller import ControllerError, LinkConfig
from controller.core.errors import MalformedError
from controller.modem import Receiver, nr
from controller.modem.cascade import Replay
from controller.modem.ofdm.layers import Effort
from controller.modem.ofdm.receiver import Replayer
from controller.theory.scenario import Scenario
from sim_client.iq.air import Band, IqAir, Listener, Played
from sim_client.iq.files import Sink, Source
from sim_client.iq.recording import Recording
from sim_client.iq.waveforms import OFDM, Waveform
from sim_client.simulation import FOREVER, link_config, simulate
from sim_client.world.channel import World
from sim_client.world.faults import Controller
from sim_client.world.result import Result

PU_RATE = 2.5  # about the best for this code at the paper's mean SNR
_EFFORTS = (Effort(100, 0), Effort(100, 12), Effort(100, 150))
_PATIENCE_SLOTS = 50_000
_MOST_PACKET_BYTES = 600


def scenario_at(distance: float) -> Scenario:
    return replace(Scenario.at_distance(distance), pu_rate=PU_RATE)


def settings_for(world: World, budget: float, seed: int, waveform: Waveform = OFDM) -> LinkConfig:
    return link_config(world, max_pu_loss=budget, rates=list(waveform.rates), seed=seed)


@dataclass(frozen=True)
class Transfer:
    result: Result
    size: int  # of what arrived, in bytes
    receiving_s: Iterable[float]
    waveform: Waveform

    @property
    def slots(self) -> int:
        return self.result.points[-1].slots

    @property
    def goodput(self) -> float:
        """The file's bits per data symbol and slot. CRCs and offsets are not counted."""
        return 8 * self.size / (self.waveform.data_symbols * self.slots)


def send(
    file: BinaryIO,
    sink: Sink,
    world: World,
    controller: Controller,
    band: Band,
    seed: int,
    *listeners: Listener,
    slots: int = FOREVER,
) -> Transfer:
    source = Source(file, seed)
    last_packet = 0

    def listen(played: Played) -> None:
        nonlocal last_packet
        reception = played.reception
        sink.feed(reception.packets.values())
        source.top_up()
        for listener in listeners:
            listener(played)
        slot = reception.report.slot or 0
        last_packet = slot if reception.packets else last_packet
        if band.fault and slot - last_packet > _PATIENCE_SLOTS / 50:
            raise ControllerError(f"gave up, because {band.fault}")
        if slot - last_packet > _PATIENCE_SLOTS:
            raise ControllerError(f"gave up: no packet arrived in {_PATIENCE_SLOTS:,} slots")

    air = IqAir(band, source.queue, listen)
    result = simulate(world, controller, slots, seed, air=air, until=lambda: source.queue.finished)
    return Transfer(result, sink.size, air.receiving_s, band.waveform)


def send_endlessly(
    world: World, controller: Controller, band: Band, seed: int, *listeners: Listener, slots: int
) -> Transfer:
    endless = io.BytesIO(bytes(_MOST_PACKET_BYTES * slots))
    return send(endless, Sink(io.BytesIO()), world, controller, band, seed, *listeners, slots=slots)


def receive(recording: Recording, sink: Sink, on_slot: Callable[[], None]) -> int:
    """Go through it again, with more effort, while a packet is missing. Return the bad samples."""
    problem = None
    for effort in _EFFORTS:
        receiver = _replayer(recording, effort)
        problem = _replay(recording, receiver, sink, on_slot)
        if sink.is_whole:
            if problem:
                print(f"note: passed over a slot. {problem}", file=sys.stderr)
            return receiver.bad_samples
        if not isinstance(receiver, Receiver):  # it has no further effort to make
            break
        if receiver.fault:
            raise ControllerError(f"the file did not arrive whole, because {receiver.fault}")
    if problem:
        raise MalformedError(
            f"the file did not arrive whole ({sink.size:,} bytes in order). {problem}"
        )
    return receiver.bad_samples


def _replayer(recording: Recording, effort: Effort) -> Receiver | nr.Receiver:
    settings = recording.settings
    lanes = settings.lanes
    size = settings.buffer_size
    if recording.pusch is None:
        return Replayer(size, lanes, effort)
    receiver = nr.Receiver(
        recording.pusch,
        settings.harq_processes,
        lanes,
        size,
        effort.iterations,
        settings.tdd or "U",
    )
    receiver.cascade = Replay(receiver.cascade.lanes)
    return receiver


def _replay(
    recording: Recording, receiver: Receiver | nr.Receiver, sink: Sink, on_slot: Callable[[], None]
) -> str | None:
    """Return the first problem. One bad slot does not end it, since the file may not need that."""
    problem = None
    for slot, (samples, note) in enumerate(recording):
        try:
            order = note.label, note.rate, note.keep
            if isinstance(receiver, Receiver):
                reception = receiver.receive(samples, slot, note.y_p, *order)
            else:
                reception = receiver.receive(samples, slot, note.heard_dci, *order)
            sink.feed(reception.packets.values())
        except ValueError as error:
            problem = problem or f"At slot {slot}: {error}"
        on_slot()
        if sink.is_whole:
            break
    return problem
