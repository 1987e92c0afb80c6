"""The paper's schemes at packet level, each run on the same fades as the others."""

from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import cast

from controller import Decision, Link
from controller.core.chain.outcome import (
    MUTUAL,
    PU_CLEAR,
    PU_DECODES,
    SU_CLEAR,
    SU_DECODES,
    SU_WAITS_ON_PU,
)
from controller.core.chain.policy import send_probability
from controller.core.harq.process import Process
from controller.core.link import CoreLink
from controller.core.maths.units import clip
from controller.core.report import SlotReport
from controller.core.settings import LearnerName
from controller.theory import bic
from controller.theory.scenario import probabilities
from controller.wire.settings import settings_of
from sim_client.schemes.setups import learner_config
from sim_client.simulation import simulate
from sim_client.world.air import SnrAir
from sim_client.world.channel import World
from sim_client.world.faults import Controller
from sim_client.world.receiver import Memory
from sim_client.world.result import Result

# How likely a scheme is to send, given the last report and the offer to send.
Access = Callable[[SlotReport, Decision], float]


class NoRetransmission:
    """Offers a new packet in every slot. It remembers P for one ARQ window, as BIC does."""

    def __init__(self, world: World, memory: Memory) -> None:
        self._world = world
        self._memory = memory
        self._process = Process()
        self._label = 0
        self._waiting: list[int] = []
        self._known = memory == "genie"

    def step(self, report: SlotReport) -> Decision:
        world = self._world
        outcome = report.y_s
        decoded = []
        dropped = []
        capacity = 0 if self._memory == "none" else world.buffer_size
        has_room = capacity is None or len(self._waiting) < capacity
        if report.a_s and outcome in (SU_CLEAR if self._known else SU_DECODES):
            decoded.append(self._label)
        elif report.a_s and outcome in (SU_WAITS_ON_PU, MUTUAL) and has_room:
            self._waiting.append(self._label)
        elif self._label:
            dropped.append(self._label)
        if self._memory == "decoded" and outcome in (PU_DECODES if report.a_s else PU_CLEAR):
            decoded = decoded + self._waiting
            self._waiting = []
            self._known = True
        self._process.on_feedback(report.y_p, world.arq_deadline)
        if self._process.phase != "nacked":
            dropped = dropped + self._waiting
            self._waiting = []
            self._known = self._memory == "genie"

        self._label += 1
        rate = world.scenario.su_rate
        return Decision(
            slot=(report.slot or 0) + 1,
            a_s=1,
            label=self._label,
            retransmission=False,
            rate=rate,
            decoded=decoded,
            dropped=dropped,
            state="known" if self._known else "unknown",
            waiting=len(self._waiting),
            nu=0.0,
            r_s=rate,
            keep=None,
        )


class Gated:
    """Lets a sender's offers on air only as often as an access policy says."""

    def __init__(self, sender: Controller, access: Access, rng: Random) -> None:
        self._sender = sender
        self._access = access
        self._rng = rng

    def step(self, report: SlotReport) -> Decision:
        offer = self._sender.step(report)
        if self._rng.random() < self._access(report, offer):
            return offer
        offer.a_s = 0  # the label stays, for the sender to drop when it hears of this
        return offer


class TunedBic:
    def __init__(self, tuned: bic.Tuned, rng: Random) -> None:
        self._tuned = tuned
        self._rng = rng
        self._policy = tuned.timid

    def __call__(self, report: SlotReport, offer: Decision) -> float:
        if report.y_p != "nack":
            is_bold = self._rng.random() < self._tuned.bold_chance
            self._policy = self._tuned.bold if is_bold else self._tuned.timid
        waiting, known = self._policy
        return known if offer.state == "known" else waiting[min(offer.waiting, len(waiting) - 1)]


class SteeredNu:
    """The ν policy, steered to a known share of slots where no formula gives ν."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._nu = 1.0

    def __call__(self, report: SlotReport, offer: Decision) -> float:
        self._nu = clip(self._nu + 0.002 * (self._share - (report.a_s or 0)), 0.0, 2.0)
        return send_probability(self._nu, offer.state, offer.waiting)


def build(
    scheme: str, world: World, budget: float, seed: int, **settings: object
) -> tuple[Controller, Memory]:
    """A scheme's or a learner's controller, and what its receiver remembers of the PU's packets."""
    p = probabilities(world.scenario)
    rng = Random(f"access {seed}")
    share = p.share_for(budget)
    memory: Memory = "none" if scheme == "ao" else "genie" if scheme == "genie" else "decoded"
    chains = Link(learner_config(world, "fixed", budget, seed, nu=2.0))
    no_chains = NoRetransmission(world, memory)

    def blindly(report: SlotReport, offer: Decision) -> float:
        return share

    match scheme:
        case "nacd":
            return Gated(chains, blindly, rng), memory
        case "ao" | "genie":
            return Gated(no_chains, blindly, rng), memory
        case "bic" | "bic_nu":
            tuned = (bic.with_best_policy if scheme == "bic" else bic.with_nu_policy)(p, share)
            return Gated(no_chains, TunedBic(tuned, rng), rng), memory
        case "steered_cd" | "steered_bic":
            sender = chains if scheme == "steered_cd" else no_chains
            return Gated(sender, SteeredNu(share), rng), memory
        case "olla":
            adaptive = settings_of(learner_config(world, "adaptive", budget, seed, **settings))
            return CoreLink(replace(adaptive, learner=cast(LearnerName, "olla"))), memory
    return Link(learner_config(world, scheme, budget, seed, **settings)), memory


def play(
    scheme: str, world: World, budget: float, slots: int, seed: int, **settings: object
) -> Result:
    controller, memory = build(scheme, world, budget, seed, **settings)
    return simulate(world, controller, slots, seed, air=SnrAir(world, seed, memory))
