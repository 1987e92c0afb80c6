"""The slot loop. It drives anything with a `step`: a Link, a service or a baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import numpy as np

from controller import Decision, LinkConfig, Report
from controller.config import lane_capacity
from sim_client.ledger import Ledger
from sim_client.world.channel import World
from sim_client.world.faults import Controller, Faults, FaultyPath
from sim_client.world.primary import PrimaryUser
from sim_client.world.receiver import Memory, Receiver

TRACE_POINTS = 500
NO_FAULTS = Faults()


class Point(NamedTuple):
    """The learner's values after `slots` slots, and the running totals."""

    slots: int
    nu: float
    r_s: float
    bits: float
    acks: int
    acks_alone: int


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

    @property
    def pu_loss(self) -> float:
        """Against the ACKs that the PU would have had alone, on the very same fades."""
        end = self.trace[-1]
        return 1 - end.acks / end.acks_alone if end.acks_alone else 0.0


def simulate(
    world: World,
    controller: Controller,
    slots: int,
    seed: int,
    *,
    faults: Faults = NO_FAULTS,
    memory: Memory = "decoded",
    on_progress: Callable[[int], None] | None = None,
) -> Result:
    """Run `slots` slots. One seed gives every controller the same fades."""
    pu = PrimaryUser(world, Random(f"pu {seed}"))
    receivers = _receivers(world, memory)
    path = FaultyPath(controller, faults, Random(f"faults {seed}")) if faults else None
    plans: list[Decision | None] = [None] * world.lanes
    ledger, trace = Ledger(), []
    sends = disagreements = most_signals = 0
    nu = r_s = 0.0
    trace_every = max(slots // TRACE_POINTS, 1)

    for slot, snrs in zip(range(slots), world.snrs(np.random.default_rng(seed)), strict=False):
        su_snr, pu_snr, pu_to_su, su_to_pu = snrs
        lane = slot % world.lanes
        number = slot % world.slot_modulus if world.slot_modulus else slot
        receiver, plan = receivers[lane], plans[lane]
        label, rate = 0, 0.0
        if plan and plan.a_s:
            label, rate = plan.label, plan.rate
            sends += 1
            ledger.note_transmission(label, slot)
            if plan.keep is not None:
                receiver.keep_only(plan.keep)

        pu_packet, feedback = pu.transmit(lane, pu_snr, su_to_pu if label else 0.0)
        y_s, decoded = receiver.receive(number, label, rate, su_snr, pu_packet, pu_to_su)
        if label:
            most_signals = max(most_signals, sum(len(each.signals) for each in receivers))
        report = Report(
            slot=number,
            a_s=1 if label else 0,
            y_p=feedback,
            y_s=y_s,
            snr=su_snr if label else None,  # without a transmission there is no pilot to measure
            pu_snr=None if pu_packet is None else pu_to_su,
        )

        decision, in_time = path.deliver(report) if path else (controller.step(report), True)
        plans[lane] = decision if in_time else None
        if decision:
            nu, r_s = decision.nu, decision.r_s
            ledger.note_decision(decision, slot, receiver.labels)
            if decoded or decision.decoded or decision.dropped:
                disagreements += sorted(decoded) != sorted(decision.decoded)
                for each in receivers:
                    each.forget(decision.decoded + decision.dropped)
        if (slot + 1) % trace_every == 0 or slot + 1 == slots:
            trace.append(Point(slot + 1, nu, r_s, ledger.bits, pu.acks, pu.acks_alone))
            if on_progress:
                on_progress(slot + 1)
    return Result(trace, ledger, sends, disagreements, most_signals)


def link_config(world: World, **settings: object) -> LinkConfig:
    """Settings for a link in this world: what a radio's owner would know, plus `settings`."""
    known = {
        "arq_deadline": world.arq_deadline,
        "buffer_size": world.buffer_size,
        "lanes": world.lanes,
        "slot_modulus": world.slot_modulus,
    }
    return LinkConfig.model_validate(known | settings)


def _receivers(world: World, memory: Memory) -> list[Receiver]:
    config, unlimited = link_config(world), world.buffer_size is None
    return [
        Receiver(world.scenario.pu_rate, None if unlimited else lane_capacity(config, lane), memory)
        for lane in range(world.lanes)
    ]
