"""The three experiments that sweep one parameter and measure throughput."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.theory.chain_decoding import optimum
from controller.theory.plan import SCHEME_NAMES, baselines
from controller.theory.scenario import Scenario
from sim_client.experiments import statistics
from sim_client.experiments.chart import Chart, Datum
from sim_client.runs import execute
from sim_client.scenario import Run
from sim_client.study import measure_all

_Point = tuple[float, float, float]  # its place on the axis, its distance and its budget

BUDGET = 0.1
BUFFER_DISTANCE = 2.5
_THROUGHPUT = "SU throughput (bit/s/Hz)"
_SIMULATED = {("fixed" if key == "cd" else key): name for key, name in SCHEME_NAMES.items()} | {
    "paper": "paper's learner",
    "adaptive": "adaptive learner",
}


def against_distance(slots: int) -> Chart:
    data = _theory([(x, x, BUDGET) for x in np.linspace(0.25, 4, 76).tolist()])
    points = [(x, x, BUDGET) for x in (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4)]
    data += _simulation("distance", points, slots)
    return Chart("distance", "∇th = 0.1", "distance between the pairs", _THROUGHPUT, data)


def against_budget(slots: int) -> Chart:
    data = _theory([(x, 2, x) for x in np.linspace(0, 0.7, 71).tolist()])
    points = [(x, 2, x) for x in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)]
    data += _simulation("budget", points, slots)
    return Chart("budget", "distance 2", "PU loss budget ∇th", _THROUGHPUT, data)


def against_buffer(slots: int) -> Chart:
    """No closed form covers these limits, so ν is steered to the budget's share of slots."""
    base = Run(distance=BUFFER_DISTANCE, max_pu_loss=BUDGET, slots=slots)
    sizes = (0, 1, 2, 3, 4, 6, 8)
    theory = _throughputs(BUFFER_DISTANCE, BUDGET)
    data = []
    cases = {}
    for key, scheme in (("cd", "steered_cd"), ("bic_nu", "steered_bic")):
        for deadline in (None, 4, 2):
            name = f"{SCHEME_NAMES[key]}, " + (
                f"deadline {deadline}" if deadline else "no deadline"
            )
            if deadline is None:
                data += [Datum(name, "theory", x, theory[key]) for x in (sizes[0], sizes[-1])]
            for size in sizes:
                run = replace(base, learner=scheme, buffer_size=size, arq_deadline=deadline)
                cases[name, float(size)] = [run]
    title = "distance 2.5, ∇th = 0.1; theory is for an unlimited buffer"
    return Chart("buffer", title, "buffer size", _THROUGHPUT, data + _measured(cases, "buffer"))


def _throughputs(distance: float, budget: float) -> dict[str, float]:
    scenario = Scenario.at_distance(distance)
    return {"cd": optimum(scenario, budget).su_throughput} | baselines(scenario, budget)


def _theory(points: Sequence[_Point]) -> list[Datum]:
    return [
        Datum(SCHEME_NAMES[key], "theory", x, value)
        for x, distance, budget in points
        for key, value in _throughputs(distance, budget).items()
    ]


def _simulation(title: str, points: Sequence[_Point], slots: int) -> list[Datum]:
    cases = {
        (name, x): [
            Run(distance=distance, max_pu_loss=budget, learner=scheme, slots=slots, seed=seed)
        ]
        for seed, (x, distance, budget) in enumerate(points)
        for scheme, name in _SIMULATED.items()
    }
    return _measured(cases, title)


def _measured(cases: dict[tuple[str, float], list[Run]], title: str) -> list[Datum]:
    def measure(run: Run) -> tuple[float, float, float]:
        (result,) = execute(run)
        return (*statistics.throughput(result), result.pu_loss)

    found = measure_all(measure, cases, title)
    return [Datum(name, "simulation", x, *values[0]) for (name, x), values in found.items()]
