"""The scorecard's rows for several links beside one PU."""

from dataclasses import replace
from functools import partial
from itertools import islice
from statistics import fmean

from controller import Link
from controller.cli.terminal import print_table
from sim_client.experiments.fading_scores import BUDGET, RATES, WORLDS
from sim_client.experiments.parallel import run_all
from sim_client.experiments.statistics import loss_cell, with_margin
from sim_client.schemes.setups import in_turns, learner_config
from sim_client.simulation import simulate_links
from sim_client.world.channel import World

PUS = {"fixed rate": WORLDS["fixed rate, 5 Hz"], "outer loop": WORLDS["outer loop, 5 Hz"]}
CASES = [(pu, hz, links) for pu in PUS for hz in (0.5, 5, 70) for links in (1, 2, 4, 8)]


def score(world: World, links: int, slots: int, seed: int) -> tuple[float, float, float]:
    """The goodput of all, the PU's loss in budgets, and the least goodput over the most."""
    config = learner_config(world, "adaptive", BUDGET, seed, rates=RATES)
    results = simulate_links(world, [Link(each) for each in in_turns(config, links)], slots, seed)
    goodputs = [result.su_throughput for result in results]
    return sum(goodputs), results[0].pu_loss / BUDGET, min(goodputs) / (max(goodputs) or 1.0)


def print_scores(quick: bool) -> None:
    slots, seeds = (200, 2) if quick else (70_000, 4)
    jobs = [
        partial(score, replace(PUS[pu], doppler_hz=hz), links, slots, seed)
        for pu, hz, links in CASES
        for seed in range(seeds)
    ]
    scores, rows = iter(run_all("links", jobs)), []
    for pu, hz, links in CASES:
        goodputs, losses, shares = zip(*islice(scores, seeds), strict=True)
        row = [with_margin(goodputs), loss_cell(losses, 1.0), f"{fmean(shares):.2f}"]
        rows.append([f"{pu}, {hz} Hz", f"{links}", *row])
    print_table(["PU, channel", "links", "goodput of all", "loss (worst)", "least / most"], rows)
