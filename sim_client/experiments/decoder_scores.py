"""The scorecard's rows for receivers that are not ideal."""

from dataclasses import replace
from functools import partial
from itertools import islice, product
from statistics import fmean
from typing import Any

from controller.cli.terminal import print_table
from controller.theory.scenario import Scenario
from sim_client.experiments.parallel import run_all
from sim_client.schemes.baselines import play
from sim_client.world.channel import World
from sim_client.world.flaws import ORDINARY, Flaws

RATES = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5]
CHANNELS = {"Rayleigh": 0.0, "Rician K = 10": 10.0, "steady": 1e9}
_DECODERS = {f"gap {gap} dB": Flaws(gap_db=gap) for gap in (0, 3, 6)} | {"ordinary": ORDINARY}
_ESTIMATES: dict[str, dict[str, Any]] = {
    "as it is": {},
    "+10 dB": {"snr_bias_db": 10},
    "−10 dB": {"snr_bias_db": -10},
    "stuck": {"stuck_snr_db": 30},
    "absent": {"no_snr": True},
}


def goodput(world: World, slots: int, seed: int, rates: list[float]) -> float:
    return play("adaptive", world, 0.1, slots, seed, rates=rates).su_throughput


def best_single_rate(world: World, slots: int) -> float:
    """Of the table, with the same access learner. Short runs pick two rates for full ones."""
    ranked = sorted(RATES, key=lambda rate: goodput(world, slots // 4, 0, [rate]))
    return max(fmean(goodput(world, slots, seed, [r]) for seed in (0, 1)) for r in ranked[-2:])


def print_scores(quick: bool) -> None:
    slots, seeds = (1000, 1) if quick else (20_000, 3)
    names = list(product(CHANNELS, _DECODERS))
    base = World(Scenario.at_distance(2), verdicts=True)
    worlds = [replace(base, rician_k=CHANNELS[c], flaws=_DECODERS[d]) for c, d in names]
    best = run_all("references", [partial(best_single_rate, world, slots) for world in worlds])
    jobs = [
        partial(
            goodput, replace(world, flaws=replace(world.flaws, **estimates)), slots, seed, RATES
        )
        for world in worlds
        for estimates in _ESTIMATES.values()
        for seed in range(seeds)
    ]
    results = iter(run_all("decoders", jobs))
    rows = [
        [*name, *(f"{fmean(islice(results, seeds)) / reference:.2f}" for _ in _ESTIMATES)]
        for name, reference in zip(names, best, strict=True)
    ]
    print_table(["channel", "decoder", *(f"SNR {name}" for name in _ESTIMATES)], rows)
    print("Goodput is relative to the best single rate of the table.")
