"""One slot on air, as samples: a stream of bytes beside the PU, through the modem."""

import time
from collections import deque
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

from controller import Decision
from controller.client import PayloadQueue
from controller.core.report import SlotReport, slot_report
from controller.modem import Receiver, Reception, nr
from sim_client.iq.medium import Samples
from sim_client.iq.waveforms import Waveform
from sim_client.world.primary import Truth


class Band(Protocol):
    """A waveform's PU with its twin, the paths between all antennas, and the SU's receiver."""

    @property
    def waveform(self) -> Waveform: ...

    @property
    def receiver(self) -> Receiver | nr.Receiver: ...

    @property
    def fault(self) -> str | None:
        """Why nothing decodes, if the receiver can tell."""

    def packet_bytes(self, rate: float) -> int: ...

    def carry(self, slot: int, packet: bytes | None, rate: float) -> tuple[Samples, Any]:
        """Play a slot. Return what the SU's antenna heard, and the PU's feedback or grant."""

    def truths(self) -> tuple[Truth, Truth]: ...


class Played(NamedTuple):
    samples: Samples
    overheard: Any  # the PU's feedback or grant
    order: Decision | None  # if it was carried out
    reception: Reception


Listener = Callable[[Played], None]


class IqAir:
    def __init__(self, band: Band, queue: PayloadQueue, listener: Listener) -> None:
        self._band = band
        self._queue = queue
        self._listener = listener
        self._held: set[int] = set()
        self.receiving_s: deque[float] = deque(maxlen=10_000)  # for the latest slots

    def play(self, slot: int, order: Decision | None) -> tuple[SlotReport, list[int]]:
        band = self._band
        packet = self._queue.packet(order, band.packet_bytes(order.rate)) if order else None
        order = None if packet is None else order
        samples, overheard = band.carry(slot, packet, order.rate if order else 0.0)

        told = (order.label, order.rate, order.keep) if order else ()
        started = time.perf_counter()
        reception = band.receiver.receive(samples, slot, overheard, *told)
        self.receiving_s.append(time.perf_counter() - started)
        self._listener(Played(samples, overheard, order, reception))
        news = [label for label in reception.packets if label not in self._held]
        self._held.update(news)
        report = slot_report(reception.report)
        report.has_data = self._queue.has_data
        return report, news

    def settle(self, decision: Decision) -> None:
        self._queue.settle(decision)
        self._held.difference_update(decision.decoded, decision.dropped)

    def held(self) -> Collection[int]:
        return self._held

    def signals(self) -> int:
        return self._band.receiver.recordings

    def truths(self) -> tuple[Truth, Truth]:
        return self._band.truths()
