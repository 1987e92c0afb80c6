"""The slot loop. It drives anything with a `step`: a link, a service or a baseline."""

from collections.abc import Callable
from random import Random
from typing import Final

from mypy_extensions import mypyc_attr

from controller.core.decision import Decision
from controller.core.report import SlotReport
from sim_client.world.air import Air
from sim_client.world.channel import World
from sim_client.world.faults import Controller, FaultyPath
from sim_client.world.flaws import NO_FAULTS, Faults
from sim_client.world.result import Point, Result
from sim_client.world.shared_pu import SharedPu

TRACE_POINTS: Final = 500


@mypyc_attr(serializable=True)
class Radio:
    """One SU pair: it carries out its controller's orders on its air, and keeps the score."""

    def __init__(
        self, world: World, controller: Controller, air: Air, seed: int, faults: Faults = NO_FAULTS
    ) -> None:
        self._controller = controller
        self._air = air
        self._path: FaultyPath | None = None
        if faults != NO_FAULTS:
            self._path = FaultyPath(controller, faults, Random(f"faults {seed}"))
        self._orders: list[Decision | None] = [None] * world.lanes
        self._answers = 0
        self._nu = 0.0
        self._r_s = 0.0
        self._decoded: list[int] = []  # in the last slot
        self.result = Result()

    def order(self, slot: int) -> Decision | None:
        return self._orders[slot % len(self._orders)]

    def play(self, slot: int) -> None:
        if (report := self.transmit(slot)) is not None:
            self.obey(slot, self._controller.step(report))

    def transmit(self, slot: int) -> SlotReport | None:
        """The first half of a slot. Return the report that reaches the controller, if one does."""
        result = self.result
        order = self.order(slot)
        report, self._decoded = self._air.play(slot, order)
        if order is not None:
            self._orders[slot % len(self._orders)] = None
            result.sends += 1
            result.labels.note_transmission(order.label, slot)
            result.most_signals = max(result.most_signals, self._air.signals())
        return self._path.carry(report) if self._path else report

    def obey(self, slot: int, decision: Decision) -> None:
        """The second half: take the answer to that report."""
        is_in_time = self._path is None or self._path.reply()
        if decision.a_s and is_in_time:
            self._orders[slot % len(self._orders)] = decision
        self._answers += 1
        self._nu = decision.nu
        self._r_s += (decision.r_s - self._r_s) / self._answers
        if self._decoded or decision.decoded or decision.dropped:
            self.result.labels.note_settled(decision, slot, self._air.held())
            decoded = decision.decoded
            if self._decoded != decoded and sorted(self._decoded) != sorted(decoded):
                self.result.disagreements += 1
            self._air.settle(decision)
        if decision.label:
            self.result.labels.note_order(decision)

    def note_point(self, slots: int) -> None:
        bits = self.result.labels.bits
        pu, twin = self._air.truths()
        self.result.pu = pu
        self.result.twin = twin
        self.result.points.append(Point(slots, self._nu, self._r_s, bits, pu.bits, twin.bits))
        self._answers = 0


def run(
    radios: list[Radio],
    shared_pu: SharedPu | None,
    slots: int,
    on_progress: Callable[[int], None] | None,
    until: Callable[[], bool] | None,
) -> None:
    """Compiled code sees no Ctrl-C, but each slot also runs some that is plain, and does."""
    trace_every = max(slots // TRACE_POINTS, 1)
    for done in range(1, slots + 1):
        slot = done - 1
        if shared_pu is not None:
            shared_pu.begin_slot(slot, [radio.order(slot) is not None for radio in radios])
        for radio in radios:
            radio.play(slot)
        is_last = done == slots or (until is not None and until())
        if done % trace_every == 0 or is_last:
            for radio in radios:
                radio.note_point(done)
            if on_progress:
                on_progress(done)
            if is_last:
                break
