"""The scorecard's rows for fades that last."""

from dataclasses import replace
from functools import partial
from itertools import islice
from statistics import fmean
from typing import NamedTuple

from controller import Link
from controller.cli.terminal import print_table
from controller.theory.scenario import Scenario
from sim_client.experiments.parallel import run_all
from sim_client.experiments.statistics import loss_cell, with_margin
from sim_client.schemes.clairvoyant import clairvoyant_goodput
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from sim_client.world.channel import World
from sim_client.world.flaws import Flaws

BUDGET = 0.1
RATES = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 5.5]
_TEN_SECONDS = 10_000  # slots

_WALK = World(
    replace(Scenario.at_distance(2, 30, 30), pu_rate=2.5),
    doppler_hz=5,
    flaws=Flaws(gap_db=2),
    pu_gap_db=2,
    verdicts=True,
    arq_deadline=4,
)
_OUTER_LOOP, _CQI = beside("adaptive", replace(_WALK, pu_rate_step=0.25)), beside("cqi", _WALK)
WORLDS = {
    "fixed rate, 5 Hz": _WALK,
    "fixed rate, 5 Hz, no recordings": replace(_WALK, buffer_size=0),
    "fixed rate, 5 Hz, 8 lanes": replace(_WALK, lanes=8),
    "fixed rate, 70 Hz": replace(_WALK, doppler_hz=70),
    "fixed rate, 0.5 Hz, Rician K = 10": replace(_WALK, doppler_hz=0.5, rician_k=10),
    "fixed rate, 5 Hz, 8 lanes, 2 bands, 4 dB of shadowing": replace(
        _WALK, lanes=8, bands=2, shadowing_db=4
    ),
    "outer loop, 5 Hz": _OUTER_LOOP,
    "outer loop, 5 Hz, 4 bands": replace(_OUTER_LOOP, bands=4),
    "CQI, 5 Hz": _CQI,
    "CQI, 5 Hz, 4 bands, 4 dB of shadowing": replace(_CQI, bands=4, shadowing_db=4),
    "slow CQI, 5 Hz": replace(_CQI, pu_step_db=0.002),
}


class Score(NamedTuple):
    goodput: float
    loss: float
    worst_loss: float  # over ten seconds
    shown_error: float
    is_within: bool  # the true loss lies within two shown errors of the shown one


def score(world: World, slots: int, seed: int, budget: float = BUDGET) -> Score:
    link = Link(learner_config(world, "adaptive", budget, seed, rates=RATES))
    result = simulate(world, link, slots, seed)
    shown, error = link.pu_loss or 0.0, link.pu_loss_error or 0.0
    is_within = abs(shown - result.pu_loss) <= 2 * error
    worst = result.worst_pu_loss(_TEN_SECONDS)
    return Score(result.su_throughput, result.pu_loss, worst, error, is_within)


def print_scores(quick: bool) -> None:
    slots, seeds = (1000, 2) if quick else (200_000, 8)
    worlds = WORLDS.values()
    best = run_all(
        "references", [partial(clairvoyant_goodput, w, RATES, BUDGET, slots // 2) for w in worlds]
    )
    jobs = [partial(score, world, slots, seed) for world in worlds for seed in range(seeds)]
    scores, rows = iter(run_all("lasting fades", jobs)), []
    for name, reference in zip(WORLDS, best, strict=True):
        goodputs, losses, worsts, errors, within = zip(*islice(scores, seeds), strict=True)
        rows.append(
            [
                name,
                with_margin(goodputs),
                f"{reference:.2f}",
                loss_cell(losses, BUDGET),
                f"{fmean(worsts) / BUDGET:.1f}",
                f"{fmean(errors) / BUDGET:.2f}",
                f"{sum(within)} of {seeds}",
            ]
        )
    titles = ["goodput", "clairvoyant", "loss (worst)", "worst 10 s", "shown error", "within two"]
    print_table(["PU, channel", *titles], rows)
    print("Goodput is in bit/s/Hz. Losses and errors are multiples of the budget.")
