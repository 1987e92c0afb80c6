"""The slot loop. It drives anything with a `step`: a Link, a service or a baseline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from statistics import fmean
from typing import NamedTuple

from controller import Decision, LinkConfig, Report
from controller.config import MAX_WINDOW_S
from sim_client.labels import LabelCheck
from sim_client.world.air import Air, SnrAir
from sim_client.world.channel import World
from sim_client.world.faults import Controller, Faults, FaultyPath
from sim_client.world.primary import Truth
from sim_client.world.shared_pu import SEEDS_APART, SharedPu

TRACE_POINTS = 500
FOREVER = 10**12  # slots
NO_FAULTS = Faults()


class Point(NamedTuple):
    """ν after `slots` slots, R_s on average since the last point, and the running totals."""

    slots: int
    nu: float
    r_s: float
    bits: float
    pu_bits: float
    pu_bits_alone: float


def _loss_between(start: Point, end: Point) -> float:
    alone = end.pu_bits_alone - start.pu_bits_alone
    return 1 - (end.pu_bits - start.pu_bits) / alone if alone else 0.0


@dataclass
class Result:
    trace: list[Point] = field(default_factory=list)
    ledger: LabelCheck = field(default_factory=LabelCheck)
    pu: Truth = field(default_factory=Truth)
    twin: Truth = field(default_factory=Truth)
    sends: int = 0
    disagreements: int = 0  # slots in which `decoded` was not what the receiver decoded
    most_signals: int = 0
    shown: tuple[float | None, float | None] = (None, None)  # the link's last loss, and its error

    @property
    def su_throughput(self) -> float:
        return self.trace[-1].bits / self.trace[-1].slots

    def worst_pu_loss(self, slots: int) -> float:
        """Over any stretch of about so many slots."""
        points = [Point(0, 0, 0, 0, 0, 0), *self.trace]
        apart = min(max(slots // points[1].slots, 1), len(self.trace))
        return max(map(_loss_between, points, points[apart:]))

    def pu_loss_between(self, first_slot: int, last_slot: int) -> float:
        """Between the points of the trace that are nearest to those slots."""
        points = [Point(0, 0, 0, 0, 0, 0), *self.trace]
        start = min(points, key=lambda point: abs(point.slots - first_slot))
        end = min(points, key=lambda point: abs(point.slots - last_slot))
        return _loss_between(start, end)

    @property
    def pu_loss(self) -> float:
        """In bits, against a twin that had the very same fades to itself."""
        end = self.trace[-1]
        return 1 - end.pu_bits / end.pu_bits_alone if end.pu_bits_alone else 0.0


class Radio:
    """One SU pair: it carries out its controller's orders on its air, and keeps the score."""

    def __init__(
        self, world: World, controller: Controller, air: Air, seed: int, faults: Faults = NO_FAULTS
    ) -> None:
        self._controller = controller
        self._air = air
        self._path = FaultyPath(controller, faults, Random(f"faults {seed}")) if faults else None
        self._orders: list[Decision | None] = [None] * world.lanes
        self._answers = 0
        self._nu = 0.0
        self._r_s = 0.0
        self._decoded: list[int] = []  # in the last slot
        self.result = Result()

    def order(self, slot: int) -> Decision | None:
        return self._orders[slot % len(self._orders)]

    def play(self, slot: int) -> None:
        if report := self.transmit(slot):
            self.obey(slot, self._controller.step(report))

    def transmit(self, slot: int) -> Report | None:
        """The first half of a slot. Return the report that reaches the controller, if one does."""
        result = self.result
        order = self.order(slot)
        report, self._decoded = self._air.play(slot, order)
        if order:
            self._orders[slot % len(self._orders)] = None
            result.sends += 1
            result.ledger.note_transmission(order.label, slot)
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
        self.result.ledger.note_decision(decision, slot, self._air.held())
        if self._decoded or decision.decoded or decision.dropped:
            if sorted(self._decoded) != sorted(decision.decoded):
                self.result.disagreements += 1
            self._air.settle(decision)

    def note_point(self, slots: int) -> None:
        bits = self.result.ledger.bits
        pu, twin = self._air.truths()
        self.result.pu = pu
        self.result.twin = twin
        self.result.trace.append(Point(slots, self._nu, self._r_s, bits, pu.bits, twin.bits))
        self._answers = 0


def simulate(
    world: World,
    controller: Controller,
    slots: int,
    seed: int,
    *,
    faults: Faults = NO_FAULTS,
    air: Air | None = None,
    on_progress: Callable[[int], None] | None = None,
    until: Callable[[], bool] | None = None,
) -> Result:
    """Run `slots` slots, or `until` it is true. One seed gives every controller the same fades."""
    radio = Radio(world, controller, air or SnrAir(world, seed), seed, faults)
    _run([radio], radio.play, slots, on_progress, until)
    return radio.result


def simulate_links(
    world: World,
    controllers: Sequence[Controller],
    slots: int,
    seed: int,
    *,
    faults: Faults = NO_FAULTS,
    on_progress: Callable[[int], None] | None = None,
) -> list[Result]:
    """Several links beside one PU. Each result has the PU's loss from all of them."""
    pu = SharedPu(world, seed, len(controllers))
    radios = [
        Radio(world, controller, air, seed + SEEDS_APART * index, faults)
        for index, (controller, air) in enumerate(zip(controllers, pu.airs, strict=True))
    ]

    def play(slot: int) -> None:
        pu.begin_slot(slot, [radio.order(slot) is not None for radio in radios])
        for radio in radios:
            radio.play(slot)

    _run(radios, play, slots, on_progress, None)
    return [radio.result for radio in radios]


def _run(
    radios: list[Radio],
    play: Callable[[int], None],
    slots: int,
    on_progress: Callable[[int], None] | None,
    until: Callable[[], bool] | None,
) -> None:
    trace_every = max(slots // TRACE_POINTS, 1)
    for done in range(1, slots + 1):
        play(done - 1)
        is_last = done == slots or (until is not None and until())
        if done % trace_every == 0 or is_last:
            for radio in radios:
                radio.note_point(done)
            if on_progress:
                on_progress(done)
            if is_last:
                break


def together(results: Sequence[Result]) -> Result:
    """Several links as one: their bits and counts summed, and their ν and R_s averaged."""
    if len(results) == 1:
        return results[0]
    trace = [
        points[0]._replace(
            nu=fmean(point.nu for point in points),
            r_s=fmean(point.r_s for point in points),
            bits=sum(point.bits for point in points),
        )
        for points in zip(*(result.trace for result in results), strict=True)
    ]
    ledger = LabelCheck(
        bits=trace[-1].bits,
        false_claims=sum(result.ledger.false_claims for result in results),
        label_errors=sum(result.ledger.label_errors for result in results),
    )
    sends = sum(result.sends for result in results)
    return Result(trace, ledger, results[0].pu, results[0].twin, sends)


def link_config(world: World, **settings: object) -> LinkConfig:
    """Settings for a link in this world: what a radio's owner would know, plus `settings`."""
    known: dict[str, object] = {
        "arq_deadline": world.arq_deadline,
        "buffer_size": world.buffer_size,
        "lanes": world.lanes,
        "harq_processes": world.harq_processes,
        "slot_modulus": world.slot_modulus,
        "slot_ms": world.slot_ms,
    }
    if world.recovery_slots is not None:
        known["pu_recovery_s"] = min(world.recovery_slots * world.slot_ms / 1000, MAX_WINDOW_S)
    return LinkConfig.model_validate(known | settings)
