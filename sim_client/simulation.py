"""The slot loop. It drives anything with a `step`: a Link, a service or a baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from controller import Decision, LinkConfig
from sim_client.ledger import Ledger
from sim_client.world.air import Air, SnrAir
from sim_client.world.channel import World
from sim_client.world.faults import Controller, Faults, FaultyPath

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


@dataclass(frozen=True)
class Result:
    trace: list[Point]
    ledger: Ledger
    sends: int
    disagreements: int  # slots in which `decoded` was not what the receiver decoded
    most_signals: int

    @property
    def su_throughput(self) -> float:
        return self.trace[-1].bits / self.trace[-1].slots

    def worst_pu_loss(self, slots: int) -> float:
        """Over any stretch of about so many slots."""
        points = [Point(0, 0, 0, 0, 0, 0), *self.trace]
        apart = min(max(slots // points[1].slots, 1), len(self.trace))
        return max(
            1 - (end.pu_bits - start.pu_bits) / (end.pu_bits_alone - start.pu_bits_alone)
            for start, end in zip(points, points[apart:], strict=False)
            if end.pu_bits_alone > start.pu_bits_alone
        )

    @property
    def pu_loss(self) -> float:
        """In bits, against a twin that had the very same fades to itself."""
        end = self.trace[-1]
        return 1 - end.pu_bits / end.pu_bits_alone if end.pu_bits_alone else 0.0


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
    air = air or SnrAir(world, seed)
    path = FaultyPath(controller, faults, Random(f"faults {seed}")) if faults else None
    orders: list[Decision | None] = [None] * world.lanes
    ledger, trace = Ledger(), []
    sends = disagreements = most_signals = answers = 0
    nu = r_s = 0.0
    trace_every = max(slots // TRACE_POINTS, 1)

    for slot in range(slots):
        order = orders[slot % world.lanes]
        report, decoded = air.play(slot, order)
        if order:
            sends += 1
            ledger.note_transmission(order.label, slot)
            most_signals = max(most_signals, air.signals())

        decision, in_time = path.deliver(report) if path else (controller.step(report), True)
        orders[slot % world.lanes] = decision if decision and decision.a_s and in_time else None
        if decision:
            answers += 1
            nu, r_s = decision.nu, r_s + (decision.r_s - r_s) / answers
            ledger.note_decision(decision, slot, air.held())
            if decoded or decision.decoded or decision.dropped:
                disagreements += sorted(decoded) != sorted(decision.decoded)
                air.settle(decision)
        is_last = slot + 1 == slots or (until is not None and until())
        if (slot + 1) % trace_every == 0 or is_last:
            trace.append(Point(slot + 1, nu, r_s, ledger.bits, *air.pu_bits()))
            answers = 0
            if on_progress:
                on_progress(slot + 1)
            if is_last:
                break
    return Result(trace, ledger, sends, disagreements, most_signals)


def link_config(world: World, **settings: object) -> LinkConfig:
    """Settings for a link in this world: what a radio's owner would know, plus `settings`."""
    known = {
        "arq_deadline": world.arq_deadline,
        "buffer_size": world.buffer_size,
        "lanes": world.lanes,
        "harq_processes": world.harq_processes,
        "slot_modulus": world.slot_modulus,
    }
    return LinkConfig.model_validate(known | settings)
