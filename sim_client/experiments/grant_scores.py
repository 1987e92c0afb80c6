"""The adaptive learner beside a cell that sends grants and no ACK."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from controller import Decision, Link
from controller.cli.terminal import print_table
from controller.core.report import SlotReport
from controller.service.watch.diagnosis import diagnose
from controller.service.watch.vitals import Vitals
from controller.theory.scenario import Scenario
from sim_client.experiments.statistics import loss_cell, with_margin
from sim_client.parallel import measure_all
from sim_client.schemes.setups import beside, learner_config, optimum_at
from sim_client.simulation import simulate
from sim_client.world.channel import World
from sim_client.world.flaws import NO_FAULTS, Faults

_BUDGET = 0.1
_LOOK_EVERY = 250  # slots


CELL = beside("nr", World(Scenario.at_distance(2)))
JUDGED = replace(CELL, verdicts=True)
_LIMITED = replace(CELL, arq_deadline=4)
_SPARSE = replace(JUDGED, pu_activity=1 / 6)
_OTHER = replace(CELL, scenario=Scenario.at_distance(1), harq_processes=32, lanes=4)
HEALTHY = {
    "every grant heard": (CELL, NO_FAULTS),
    "the same, with `received`": (JUDGED, NO_FAULTS),
    "d = 1, 32 processes, 4 slots ahead": (_OTHER, NO_FAULTS),
    "4 tries that combine": (beside("harq", _LIMITED), NO_FAULTS),
    "a rate from CQI": (beside("cqi", _LIMITED), NO_FAULTS),
    "5 Hz": (replace(CELL, doppler=5), NO_FAULTS),
    "data in half the slots": (replace(CELL, pu_activity=0.5), NO_FAULTS),
    "repeats after 540 slots": (replace(JUDGED, round_trip=540), NO_FAULTS),
    "5% missed": (CELL, Faults(missed_grants=0.05)),
    "5% missed, with `received`": (JUDGED, Faults(missed_grants=0.05)),
}
FAULTY = {
    "30% missed": (CELL, Faults(missed_grants=0.3)),
    "30% missed, with `received`": (JUDGED, Faults(missed_grants=0.3)),
    "30% reported as false": (JUDGED, Faults(overlooked_grants=0.3)),
    "the phone is not heard": (JUDGED, Faults(unheard_phone=1)),
    "HARQ off": (replace(JUDGED, harq_off=True), NO_FAULTS),
    "HARQ off, `arq_deadline` 1": (replace(JUDGED, arq_deadline=1), NO_FAULTS),
    "data in a sixth of the slots, all missed": (_SPARSE, Faults(garbled_grants=1)),
    "the same phone, `new` wrong in a third": (_SPARSE, Faults(flipped_grants=1 / 3)),
    "5% name another process": (JUDGED, Faults(wrong_grants=0.05)),
}


class Score(NamedTuple):
    throughput: float  # of the paper's optimum
    loss: float  # of the budget
    false_claims: int
    warning: tuple[int, str] | None  # the first: its slot, and its state


class _Watched:
    """A link, and the first fault that its status would name."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._vitals = Vitals(link.core.overview())
        self.warning: tuple[int, str] | None = None

    def step(self, report: SlotReport) -> Decision:
        decision = self._link.step(report)
        self._vitals.note_decision(self._link.core, decision)
        slots = self._link.core.slots()
        is_due = self.warning is None and slots % _LOOK_EVERY == 0
        if is_due and (fault := diagnose(self._link.core.overview(), self._vitals)):
            self.warning = slots, fault[0]
        return decision


def score(world: World, faults: Faults, slots: int, seed: int) -> Score:
    link = _Watched(Link(learner_config(world, "adaptive", _BUDGET, seed)))
    result = simulate(world, link, slots, seed, faults=faults)
    return Score(
        throughput=result.su_throughput / optimum_at(world, _BUDGET, 0).su_throughput,
        loss=result.pu_loss / _BUDGET,
        false_claims=result.labels.false_claims,
        warning=link.warning,
    )


def print_scores(quick: bool) -> None:
    slots, seeds = (1000, 2) if quick else (50_000, 4)
    cases = {
        name: [(world, faults, slots, seed) for seed in range(seeds)]
        for name, (world, faults) in (HEALTHY | FAULTY).items()
    }
    found = measure_all(lambda case: score(*case), cases, "grants")
    rows = []
    for name, scores in found.items():
        shares, losses, false_claims, warnings = zip(*scores, strict=True)
        rows.append(
            [
                name,
                with_margin(shares),
                loss_cell(losses, 1.0),
                f"{sum(false_claims)}",
                _told(warnings),
            ]
        )
    print_table(["grants", "throughput", "loss (worst)", "false claims", "status"], rows)
    print("Throughput is relative to the paper's optimum, whose PU sends an ACK for every slot.")


def _told(warnings: Sequence[tuple[int, str] | None]) -> str:
    given = [warning for warning in warnings if warning]
    if not given:
        return "ok"
    states = ", ".join(sorted({state for _, state in given}))
    runs = "" if len(given) == len(warnings) else f", in {len(given)} of {len(warnings)} runs"
    return f"{states}, by slot {max(given)[0]:,}{runs}"
