"""The scorecard's rows for legacy users that react."""

from functools import partial
from itertools import islice, product
from statistics import fmean
from typing import NamedTuple

from controller import Link
from controller.theory.scenario import Scenario
from sim_client.experiments.best_fixed import best_fixed_beside
from sim_client.experiments.parallel import run_all
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from sim_client.terminal import print_table
from sim_client.world.channel import World
from sim_client.world.primary import KINDS

BUDGETS = (0.05, 0.1, 0.3)
EARLY_SLOTS = 10_000


class Score(NamedTuple):
    throughput: float
    loss: float
    early_loss: float
    shown_loss: float  # over the second half of the run
    late_loss: float  # the truth over that half


def score(world: World, budget: float, slots: int, seed: int) -> Score:
    link, shown = Link(learner_config(world, "adaptive", budget, seed)), []
    result = simulate(world, link, slots, seed, on_progress=lambda _: shown.append(link.pu_loss))
    half, end = len(shown) // 2, result.trace[-1]
    early = next(point for point in result.trace if point.slots >= min(EARLY_SLOTS, slots))
    middle = result.trace[half]
    return Score(
        result.su_throughput,
        result.pu_loss,
        1 - early.pu_bits / early.pu_bits_alone,
        fmean(loss or 0.0 for loss in shown[half:]),
        1 - (end.pu_bits - middle.pu_bits) / (end.pu_bits_alone - middle.pu_bits_alone),
    )


def print_scores(quick: bool) -> None:
    slots, seeds = (4000, 2) if quick else (200_000, 8)
    worlds = [beside(kind, World(Scenario.at_distance(2))) for kind in KINDS if kind != "nr"]
    cases = list(product(worlds, BUDGETS))
    best = run_all("references", [partial(best_fixed_beside, *case, slots, 0) for case in cases])
    jobs = [partial(score, *case, slots, seed) for case in cases for seed in range(seeds)]
    scores, rows = iter(run_all("legacy users", jobs)), []
    for (world, budget), reference in zip(cases, best, strict=True):
        runs = list(islice(scores, seeds))
        mean = Score(*map(fmean, zip(*runs, strict=True)))
        rows.append(
            [
                f"`{world.pu}`",
                f"{budget}",
                f"{mean.throughput:.3f}",
                f"{mean.throughput / reference:.2f}" if reference else "–",
                f"{mean.loss / budget:.2f} ({max(run.loss for run in runs) / budget:.2f})",
                f"{mean.early_loss / budget:.2f}",
                f"{mean.shown_loss / mean.late_loss:.2f}" if mean.late_loss > 0 else "–",
            ]
        )
    titles = ["PU", "budget", "throughput", "of the best fixed", "loss (worst)"]
    titles += ["first 10,000 slots", "shown / true"]
    print_table(titles, rows)
    print("Throughput is in bit/s/Hz, and the loss relative to the budget.")
