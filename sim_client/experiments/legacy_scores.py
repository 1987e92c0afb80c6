"""The scorecard's rows for legacy users that react."""

from dataclasses import replace
from functools import partial
from itertools import islice, product
from statistics import fmean
from typing import NamedTuple

from controller import Link
from controller.cli.terminal import print_table
from controller.theory.scenario import Scenario
from sim_client.experiments.parallel import run_all
from sim_client.experiments.statistics import loss_cell
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from sim_client.world.channel import World
from sim_client.world.primary import KINDS

# The Doppler in Hz, and the budget.
COLUMNS = {
    "the paper's fades, budget 0.05": (0, 0.05),
    "the same, 0.3": (0, 0.3),
    "5 Hz, 0.1": (5, 0.1),
    "0.5 Hz, 0.1": (0.5, 0.1),
}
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
    slots, seeds = (1000, 2) if quick else (150_000, 4)
    kinds, plain = [kind for kind in KINDS if kind != "nr"], World(Scenario.at_distance(2))
    jobs = [
        partial(score, beside(kind, replace(plain, doppler_hz=hz)), budget, slots, seed)
        for kind, (hz, budget), seed in product(kinds, COLUMNS.values(), range(seeds))
    ]
    scores, rows = iter(run_all("legacy users", jobs)), []
    for kind in kinds:
        rows.append([f"`{kind}`"])
        for _, budget in COLUMNS.values():
            runs = list(islice(scores, seeds))
            loss = loss_cell([run.loss for run in runs], budget)
            rows[-1].append(f"{fmean(run.throughput for run in runs):.3f}; {loss}")
    print_table(["PU", *COLUMNS], rows)
    print("Each cell has the throughput in bit/s/Hz, and the loss relative to the budget.")
