"""The adaptive learner beside the paper's, with one set of defaults on many channels."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

from controller.cli.terminal import print_table
from controller.theory.scenario import Scenario
from controller.units import from_db
from sim_client.experiments.best_fixed import best_fixed_throughput
from sim_client.experiments.parallel import run_all
from sim_client.experiments.statistics import loss_cell, with_margin
from sim_client.logs.snr_log import read_and_tell
from sim_client.schemes.baselines import play
from sim_client.schemes.setups import mean_optimum
from sim_client.world.channel import TRIP_SLOTS, World

_SLOTS_PER_SAMPLE = 100


@dataclass(frozen=True)
class Case:
    name: str
    world: World
    budget: float = 0.1
    slots: int = 50_000
    seeds: int = 4


def _cases() -> list[Case]:
    def at(distance: float) -> World:
        return World(Scenario.at_distance(distance))

    def both_links_at(snr_db: float) -> World:
        return World(Scenario.at_distance(2, from_db(snr_db), from_db(snr_db)))

    return [
        *(Case(f"d = {d}", at(d)) for d in (0.5, 1, 2, 2.5, 3, 5, 10)),
        *(Case(f"d = 2, ∇th = {b}", at(2), b) for b in (0.01, 0.02, 0.3, 0.7)),
        *(Case(f"d = 2, both links at {db} dB", both_links_at(db)) for db in (0, 30, 40)),
        *(Case(f"d = {d}, first 3,000 slots", at(d), 0.1, 3000, 50) for d in (1, 3, 5)),
        Case("moving SU", replace(at(10), moving=True), 0.1, TRIP_SLOTS, 20),
        Case("d = 2, Rician K = 10 *", replace(at(2), rician_k=10)),
        *(Case(f"d = 2, correlation {c} *", replace(at(2), correlation=c)) for c in (0.9, 0.99)),
        Case("d = 2, bursty PU *", replace(at(2), pu_activity=0.5)),
    ]


def print_scorecard(quick: bool) -> None:
    _score(_cases(), ("adaptive", "paper"), quick)
    print("Throughput is relative to the paper's optimum; with *, it is in bit/s/Hz.")


def print_log_scores(logs: list[str], quick: bool) -> None:
    cases = []
    for log in logs:
        name, _, column = (log, "", "") if Path(log).exists() else log.rpartition(":")
        path = Path(name or log)
        snrs_db = read_and_tell(path, column or None).snrs_db
        world = World(Scenario.at_distance(2)).replaying(snrs_db, _SLOTS_PER_SAMPLE)
        cases.append(Case(path.name, world, slots=len(snrs_db) * _SLOTS_PER_SAMPLE))
    _score(cases, ("adaptive", "olla"), quick)
    print("Throughput is relative to the best fixed ν and rate.")


def _score(cases: list[Case], learners: tuple[str, ...], quick: bool) -> None:
    if quick:
        cases = [replace(case, slots=min(case.slots, 4000), seeds=2) for case in cases]
    references = run_all("references", [partial(_reference, case) for case in cases])
    jobs = [
        partial(_run, case, learner, seed)
        for case in cases
        for learner in learners
        for seed in range(case.seeds)
    ]
    results, rows = iter(run_all("learners", jobs)), []
    for case, reference in zip(cases, references, strict=True):
        row = [case.name]
        for _ in learners:
            throughputs, losses = zip(*islice(results, case.seeds), strict=True)
            row.append(with_margin(throughputs, reference) if reference else "–")
            row.append(loss_cell(losses, case.budget))
        rows.append(row)
    titles = [t for name in learners for t in (f"{name}: throughput", "loss / budget (worst)")]
    print_table(["case", *titles], rows)


def _reference(case: Case) -> float:
    if case.world.su_snr_log:
        return best_fixed_throughput(case.world, case.budget, case.slots, seed=0)
    return mean_optimum(case.world, case.budget, case.slots)[0] if case.world.fits_theory else 1.0


def _run(case: Case, learner: str, seed: int) -> tuple[float, float]:
    result = play(learner, case.world, case.budget, case.slots, seed)
    return result.su_throughput, result.pu_loss
