"""The scorecard's rows for receivers that are not ideal."""

from dataclasses import asdict, replace
from itertools import product
from statistics import fmean
from typing import Any

from controller.cli.terminal import print_table
from sim_client.parallel import in_parallel, measure_all
from sim_client.runs import execute
from sim_client.scenario import Run
from sim_client.study import seeded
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


def goodput(run: Run) -> float:
    return execute(run)[0].su_throughput


def best_single_rate(run: Run) -> float:
    """Of the table, with the same access learner. Short runs pick two rates for full ones."""
    short = replace(run, slots=run.slots // 4)
    ranked = sorted(RATES, key=lambda rate: goodput(replace(short, rates=[rate])))
    return max(fmean(map(goodput, seeded(replace(run, rates=[rate]), 2))) for rate in ranked[-2:])


def print_scores(quick: bool) -> None:
    base = Run(verdicts=True, rates=RATES, slots=1000 if quick else 20_000)
    runs = {
        (channel, decoder): replace(base, rician_k=CHANNELS[channel], **asdict(_DECODERS[decoder]))
        for channel, decoder in product(CHANNELS, _DECODERS)
    }
    best = in_parallel(best_single_rate, [*runs.values()], "references")
    cases = {
        (name, estimate): seeded(replace(run, **flaws), 1 if quick else 3)
        for (name, run), (estimate, flaws) in product(runs.items(), _ESTIMATES.items())
    }
    goodputs = measure_all(goodput, cases, "decoders")
    rows = [
        [*name, *(f"{fmean(goodputs[name, each]) / reference:.2f}" for each in _ESTIMATES)]
        for name, reference in zip(runs, best, strict=True)
    ]
    print_table(["channel", "decoder", *(f"SNR {name}" for name in _ESTIMATES)], rows)
    print("Goodput is relative to the best single rate of the table.")
