"""The three experiments that sweep one parameter and measure throughput."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from controller.theory.chain_decoding import optimum
from controller.theory.layout import DEFAULT_DISTANCE
from controller.theory.plan import SCHEME_NAMES, baselines
from sim_client.experiments import statistics
from sim_client.experiments.chart import Chart, Datum
from sim_client.parallel import measure_all
from sim_client.runs import execute
from sim_client.scenario import Run

_THROUGHPUT = "SU throughput (bit/s/Hz)"
_SIMULATED = {("fixed" if key == "cd" else key): name for key, name in SCHEME_NAMES.items()} | {
    "paper": "paper's learner",
    "adaptive": "adaptive learner",
}


def against_distance(base: Run) -> Chart:
    def at(distance: float) -> Run:
        return replace(base, distance=distance, pu_to_su_snr_db=None, su_to_pu_snr_db=None)

    data = _theory(at, np.linspace(0.25, 4, 76).tolist())
    data += _simulation("distance", at, (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4))
    title = f"∇th = {base.max_pu_loss:g}"
    return Chart("distance", title, "distance between the pairs", _THROUGHPUT, data)


def against_budget(base: Run) -> Chart:
    def at(budget: float) -> Run:
        return replace(base, max_pu_loss=budget)

    data = _theory(at, np.linspace(0, 0.7, 71).tolist())
    data += _simulation("budget", at, (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7))
    return Chart("budget", placed(base), "PU loss budget ∇th", _THROUGHPUT, data)


def against_buffer(base: Run) -> Chart:
    """No closed form covers these limits, so ν is steered to the budget's share of slots."""
    sizes = (0, 1, 2, 3, 4, 6, 8)
    theory = _throughputs(base)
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
    title = f"{placed(base)}, ∇th = {base.max_pu_loss:g}; theory is for an unlimited buffer"
    return Chart("buffer", title, "buffer size", _THROUGHPUT, data + _measured(cases, "buffer"))


def placed(run: Run) -> str:
    if run.pu_to_su_snr_db is None:
        return f"distance {DEFAULT_DISTANCE if run.distance is None else run.distance:g}"
    return f"cross links at {run.pu_to_su_snr_db:g} and {run.su_to_pu_snr_db:g} dB"


def _throughputs(run: Run) -> dict[str, float]:
    scenario = run.scenario()
    best = optimum(scenario, run.max_pu_loss)
    return {"cd": best.su_throughput} | baselines(scenario, run.max_pu_loss)


def _theory(at: Callable[[float], Run], xs: Sequence[float]) -> list[Datum]:
    return [
        Datum(SCHEME_NAMES[key], "theory", x, value)
        for x in xs
        for key, value in _throughputs(at(x)).items()
    ]


def _simulation(title: str, at: Callable[[float], Run], xs: Sequence[float]) -> list[Datum]:
    cases = {
        (name, x): [replace(at(x), learner=scheme, seed=seed)]
        for seed, x in enumerate(xs)
        for scheme, name in _SIMULATED.items()
    }
    return _measured(cases, title)


def _measured(cases: dict[tuple[str, float], list[Run]], title: str) -> list[Datum]:
    def measure(run: Run) -> tuple[float, float, float]:
        (result,) = execute(run)
        return (*statistics.throughput(result), result.pu_loss)

    found = measure_all(measure, cases, title)
    return [Datum(name, "simulation", x, *values[0]) for (name, x), values in found.items()]
