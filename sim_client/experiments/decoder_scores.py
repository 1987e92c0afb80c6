"""The scorecard's rows for receivers that are not ideal."""

from dataclasses import replace
from itertools import product
from statistics import fmean
from typing import Any

from controller.cli.terminal import print_table
from controller.theory.scenario import Scenario
from sim_client.runs import Run, execute
from sim_client.study import in_parallel, measure_all, seeded
from sim_client.world.channel import World
from sim_client.world.flaws import ORDINARY, Flaws

RATES = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5]
CHANNELS = {"Rayleigh": 0.0, "Rician K = 10": 10.0}
_DECODERS = {f"gap {gap} dB": Flaws(gap_db=gap) for gap in (0, 6)} | {"ordinary": ORDINARY}
_ESTIMATES: dict[str, dict[str, Any]] = {
    "as it is": {},
    "+10 dB": {"snr_bias_db": 10},
    "−10 dB": {"snr_bias_db": -10},
    "stuck": {"stuck_snr_db": 30},
    "absent": {"no_snr": True},
}


def goodput(world: World, slots: int, seed: int, rates: list[float]) -> float:
    return _goodput(Run(world, slots, seed=seed, settings={"rates": rates}))


def _goodput(run: Run) -> float:
    return execute(run)[0].su_throughput


def best_single_rate(world: World, slots: int) -> float:
    """Of the table, with the same access learner. Short runs pick two rates for full ones."""
    ranked = sorted(RATES, key=lambda rate: goodput(world, slots // 4, 0, [rate]))
    return max(fmean(goodput(world, slots, seed, [r]) for seed in (0, 1)) for r in ranked[-2:])


def print_scores(quick: bool) -> None:
    slots, seeds = (1000, 1) if quick else (20_000, 3)
    base = World(Scenario.at_distance(2), verdicts=True)
    worlds = {
        (channel, decoder): replace(base, rician_k=CHANNELS[channel], flaws=_DECODERS[decoder])
        for channel, decoder in product(CHANNELS, _DECODERS)
    }
    best = in_parallel(lambda each: best_single_rate(each, slots), [*worlds.values()], "references")
    cases = {}
    for (name, world), (estimate, flaws) in product(worlds.items(), _ESTIMATES.items()):
        flawed = replace(world, flaws=replace(world.flaws, **flaws))
        cases[name, estimate] = seeded(Run(flawed, slots, settings={"rates": RATES}), seeds)
    goodputs = measure_all(_goodput, cases, "decoders")
    rows = [
        [*name, *(f"{fmean(goodputs[name, each]) / reference:.2f}" for each in _ESTIMATES)]
        for name, reference in zip(worlds, best, strict=True)
    ]
    print_table(["channel", "decoder", *(f"SNR {name}" for name in _ESTIMATES)], rows)
    print("Goodput is relative to the best single rate of the table.")
