"""Sends a file through the modem, and gets one back from a recording."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import BinaryIO

from controller import ControllerError, Decision, LinkConfig
from controller.errors import MalformedError
from controller.modem import DATA_SYMBOLS, RATES, Receiver, Reception
from controller.modem.ofdm.layers import Effort
from controller.modem.ofdm.receiver import Replayer
from controller.theory.scenario import Scenario
from sim_client.iq.air import IqAir, Listener
from sim_client.iq.files import Sink, Source
from sim_client.iq.medium import Medium, Samples
from sim_client.iq.recording import Recording
from sim_client.simulation import FOREVER, Result, link_config, simulate
from sim_client.world.channel import World
from sim_client.world.faults import Controller

PU_RATE = 2.5  # about the best for this code at the paper's mean SNR
_EFFORTS = (Effort(100, 0), Effort(100, 12), Effort(100, 150))
_PATIENCE_SLOTS = 50_000  # several of the link's longest rests


def scenario_at(distance: float) -> Scenario:
    return replace(Scenario.at_distance(distance), pu_rate=PU_RATE)


def settings_for(world: World, budget: float, seed: int) -> LinkConfig:
    return link_config(world, max_pu_loss=budget, rates=list(RATES), seed=seed)


@dataclass(frozen=True)
class Transfer:
    result: Result
    size: int  # of what arrived, in bytes
    receiving_s: Iterable[float]

    @property
    def slots(self) -> int:
        return self.result.trace[-1].slots

    @property
    def goodput(self) -> float:
        """The file's bits per data symbol and slot. CRCs and offsets are not counted."""
        return 8 * self.size / (DATA_SYMBOLS * self.slots)


def send(
    file: BinaryIO,
    sink: Sink,
    world: World,
    controller: Controller,
    medium: Medium,
    seed: int,
    *listeners: Listener,
    slots: int = FOREVER,
    receiver: Receiver | None = None,
) -> Transfer:
    source, last_packet = Source(file, seed), 0

    def listen(samples: Samples, order: Decision | None, reception: Reception) -> None:
        nonlocal last_packet
        sink.feed(reception.packets.values())
        source.top_up()
        for listener in listeners:
            listener(samples, order, reception)
        slot = reception.report.slot or 0
        last_packet = slot if reception.packets else last_packet
        if hearing.fault and slot - last_packet > _PATIENCE_SLOTS / 50:
            raise ControllerError(f"gave up, because {hearing.fault}")
        if slot - last_packet > _PATIENCE_SLOTS:
            raise ControllerError(f"gave up: no packet arrived in {_PATIENCE_SLOTS:,} slots")

    hearing = receiver or Receiver(world.buffer_size, world.lanes)
    air = IqAir(world, seed, medium, source.queue, listen, hearing)
    result = simulate(world, controller, slots, seed, air=air, until=lambda: source.queue.finished)
    return Transfer(result, sink.size, air.receiving_s)


def receive(recording: Recording, sink: Sink, on_slot: Callable[[], None]) -> int:
    """Go through it again, with more effort, while a packet is missing. Return the bad samples."""
    settings, problem = recording.settings, None
    for effort in _EFFORTS:
        receiver = Replayer(settings.buffer_size, settings.lanes, effort)
        problem = _replay(recording, receiver, sink, on_slot)
        if sink.is_whole:
            return receiver.bad_samples
        if receiver.fault:
            raise ControllerError(f"the file did not arrive whole, because {receiver.fault}")
    if problem:
        raise MalformedError(
            f"the file did not arrive whole ({sink.size:,} bytes in order). {problem}"
        )
    return receiver.bad_samples


def _replay(
    recording: Recording, receiver: Receiver, sink: Sink, on_slot: Callable[[], None]
) -> str | None:
    for slot, (samples, note) in enumerate(recording):
        try:
            reception = receiver.receive(samples, slot, note.y_p, note.label, note.rate, note.keep)
            sink.feed(reception.packets.values())
        except ValueError as error:
            return f"At slot {slot}: {error}"
        on_slot()
        if sink.is_whole:
            break
    return None
