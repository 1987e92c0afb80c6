"""The adaptive learner beside a cell that sends grants and no ACK."""

from dataclasses import replace
from functools import partial
from itertools import islice
from statistics import fmean

from controller import Link
from controller.theory.scenario import Scenario
from sim_client.experiments.parallel import run_all
from sim_client.schemes.setups import beside, learner_config, optimum_at
from sim_client.simulation import NO_FAULTS, simulate
from sim_client.terminal import print_table
from sim_client.world.channel import World
from sim_client.world.faults import Faults

_BUDGET = 0.1


def _cases() -> dict[str, tuple[World, Faults]]:
    cell = beside("nr", World(Scenario.at_distance(2)))
    judged, limited = replace(cell, verdicts=True), replace(cell, arq_deadline=4)
    other = replace(cell, scenario=Scenario.at_distance(1), harq_processes=32, lanes=4)
    return {
        "every grant heard": (cell, NO_FAULTS),
        "5% missed": (cell, Faults(missed_grant=0.05)),
        "30% missed": (cell, Faults(missed_grant=0.3)),
        "5% name another process, with `received`": (judged, Faults(wrong_grant=0.05)),
        "d = 1, 32 processes, 4 slots ahead": (other, NO_FAULTS),
        "4 tries that combine": (beside("harq", limited), NO_FAULTS),
        "a rate from CQI": (beside("cqi", limited), NO_FAULTS),
        "5 Hz": (replace(cell, doppler_hz=5), NO_FAULTS),
        "data in half the slots": (replace(cell, pu_activity=0.5), NO_FAULTS),
    }


def print_scores(quick: bool) -> None:
    slots, seeds = (2000, 2) if quick else (200_000, 8)
    cases = _cases()
    jobs = [partial(_run, *case, slots, seed) for case in cases.values() for seed in range(seeds)]
    results, rows = iter(run_all("grants", jobs)), []
    for name in cases:
        shares, losses, false_claims = zip(*islice(results, seeds), strict=True)
        loss = f"{fmean(losses):.3f} ({max(losses):.2f})"
        rows.append([name, f"{fmean(shares):.3f}", loss, f"{sum(false_claims)}"])
    print_table(["grants", "throughput", "loss / budget (worst)", "false claims"], rows)
    print("Throughput is relative to the paper's optimum, whose PU sends an ACK for every slot.")


def _run(world: World, faults: Faults, slots: int, seed: int) -> tuple[float, float, int]:
    link = Link(learner_config(world, "adaptive", _BUDGET, seed))
    result = simulate(world, link, slots, seed, faults=faults)
    share = result.su_throughput / optimum_at(world, _BUDGET, 0).su_throughput
    return share, result.pu_loss / _BUDGET, result.ledger.false_claims
