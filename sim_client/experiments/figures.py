"""The five experiments of the paper's Section VI."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from controller.theory.scenario import Scenario, probabilities
from sim_client.experiments import statistics, sweeps
from sim_client.experiments.chart import Chart, Datum
from sim_client.experiments.sweeps import BUDGET, BUFFER_DISTANCE
from sim_client.runs import execute
from sim_client.scenario import Run
from sim_client.schemes.setups import optimum_at
from sim_client.study import measure_all, seeded
from sim_client.world.channel import TRIP_SLOTS

_DELAYS = (0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)  # in transmission periods
_TRIP_MOMENTS = range(400, TRIP_SLOTS + 1, 400)


def make_figures(folder: Path, quick: bool) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    slots, runs = (2_400, 3) if quick else (80_000, 20)
    for experiment in (sweeps.against_distance, sweeps.against_budget, sweeps.against_buffer):
        experiment(slots).save(folder)
    _delay(slots // 4, runs).save(folder)
    _tracking(runs).save(folder)
    print(f"Saved five pictures and five CSVs in {folder}")


def _delay(slots: int, runs: int) -> Chart:
    scenario = Scenario.at_distance(BUFFER_DISTANCE)
    p = probabilities(scenario)
    share = p.share_for(BUDGET)
    base = Run(distance=BUFFER_DISTANCE, max_pu_loss=BUDGET, slots=slots)
    schemes = {
        "chain decoding": replace(base, learner="fixed"),
        "chain decoding, buffer 4": replace(base, learner="steered_cd", buffer_size=4),
        "chain decoding, buffer 2": replace(base, learner="steered_cd", buffer_size=2),
        "BIC-ν": replace(base, learner="bic_nu"),
        "AO": replace(base, learner="ao"),
    }
    cases = {name: seeded(run, runs) for name, run in schemes.items()}
    cdfs = measure_all(partial(_delay_cdf, share=share), cases, "delay")
    data = [datum for name, cdf in cdfs.items() for datum in _across(name, _DELAYS, cdf)]
    # AO alone has a closed form: after the first try, each slot succeeds independently.
    success = p.both + p.su_alone
    data += [
        Datum(
            "AO", "theory", delay * share, 1 - (1 - success) * (1 - share * success) ** (delay - 1)
        )
        for delay in range(1, int(_DELAYS[-1] / share) + 2)
    ]
    x_label = f"delay from a payload's first try, in transmission periods of {1 / share:.1f} slots"
    return Chart("delay", "distance 2.5, ∇th = 0.1", x_label, "share of payloads delivered", data)


def _delay_cdf(run: Run, share: float) -> list[float]:
    delays = execute(run)[0].labels.delays
    return [
        sum(count for delay, count in delays.items() if delay * share <= limit)
        / sum(delays.values())
        for limit in _DELAYS
    ]


def _tracking(runs: int) -> Chart:
    base = Run(distance=10, moving=True, max_pu_loss=BUDGET, slots=TRIP_SLOTS)
    world = base.world
    learners = {"paper": "paper's learner", "adaptive": "adaptive learner"}
    cases = {
        name: seeded(replace(base, learner=learner), runs) for learner, name in learners.items()
    }
    data = []
    for slot in range(0, TRIP_SLOTS + 1, 50):
        data.append(Datum("ν*", "theory", slot, optimum_at(world, BUDGET, slot).nu))
        data.append(Datum("the paper's R_s", "theory", slot, world.scenario.su_rate))
    for name, values in measure_all(_trip, cases, "tracking").items():
        trip = np.array(values)
        data += _across(f"ν, {name}", tuple(_TRIP_MOMENTS), trip[..., 0])
        data += _across(f"R_s, {name}", tuple(_TRIP_MOMENTS), trip[..., 1])
    title = "an SU moves from distance 10 to 0.5 and back; ∇th = 0.1"
    return Chart("tracking", title, "slot", "ν, and R_s in bit/s/Hz", data)


def _trip(run: Run) -> list[tuple[float, float]]:
    points = execute(run)[0].points
    return [(point.nu, point.r_s) for point in points if point.slots in _TRIP_MOMENTS]


def _across(name: str, xs: tuple[float, ...], runs: ArrayLike) -> list[Datum]:
    return [
        Datum(name, "simulation", x, *statistics.of_samples(samples))
        for x, samples in zip(xs, np.transpose(runs), strict=True)
    ]
