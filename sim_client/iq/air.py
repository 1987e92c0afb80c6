"""One slot on air, as samples: a stream of bytes beside the PU, through the modem."""

import time
from collections import deque
from collections.abc import Callable, Collection
from random import Random

from controller import Decision, Report
from controller.client import PayloadQueue
from controller.modem import Receiver, Reception, modulate, packet_bytes
from sim_client.iq.medium import Medium, Samples
from sim_client.iq.primary import SILENCE, IqPrimary
from sim_client.world.channel import World
from sim_client.world.primary import Traffic

# Called with what the SU's antenna heard, the order carried out, and what came of it.
Listener = Callable[[Samples, Decision | None, Reception], None]


class IqAir:
    def __init__(
        self,
        world: World,
        seed: int,
        medium: Medium,
        queue: PayloadQueue,
        listener: Listener,
        receiver: Receiver,
    ) -> None:
        self._lanes, self._medium = world.lanes, medium
        self._queue, self._listener = queue, listener
        self._pu, self._twin = IqPrimary(world, seed), IqPrimary(world, seed)
        self._traffic = Traffic(world, Random(f"pu {seed}"))
        self._receiver = receiver
        self._held: set[int] = set()
        self._su_was_on_air = False
        self.receiving_s: deque[float] = deque(maxlen=10_000)  # for the latest slots

    def play(self, slot: int, order: Decision | None) -> tuple[Report, list[int]]:
        lane = slot % self._lanes
        packet = self._queue.packet(order, packet_bytes(order.rate)) if order else None
        order = None if packet is None else order
        su = modulate(packet, order.rate) if packet and order else SILENCE
        is_busy = self._traffic.has_data(self._pu.habits.packets[lane] is not None)
        pu = self._pu.transmit(slot, lane, self._su_was_on_air) if is_busy else SILENCE
        twin = self._twin.transmit(slot, lane, False) if is_busy else SILENCE
        self._su_was_on_air = order is not None

        heard = self._medium.carry(su, pu, twin)
        y_p = self._pu.receive(lane, heard.at_pu) if is_busy else "idle"
        if is_busy:
            self._twin.receive(lane, heard.at_twin)

        told = (order.label, order.rate, order.keep) if order else ()
        started = time.perf_counter()
        reception = self._receiver.receive(heard.at_su, slot, y_p, *told)
        self.receiving_s.append(time.perf_counter() - started)
        self._listener(heard.at_su, order, reception)
        news = [label for label in reception.packets if label not in self._held]
        self._held.update(news)
        return reception.report.model_copy(update={"has_data": self._queue.has_data}), news

    def settle(self, decision: Decision) -> None:
        self._queue.settle(decision)
        self._held.difference_update(decision.decoded, decision.dropped)

    def held(self) -> Collection[int]:
        return self._held

    def signals(self) -> int:
        return self._receiver.recordings

    def pu_bits(self) -> tuple[float, float]:
        return self._pu.habits.bits, self._twin.habits.bits
