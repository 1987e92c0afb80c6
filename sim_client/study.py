"""`compare`: contenders over a grid and some seeds, with a flat row for each run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from controller.core.errors import MalformedError
from controller.loading import PolicyFactory
from sim_client.parallel import check_count, figures_of_all
from sim_client.runs import Figures
from sim_client.scenario import Run, describe


def compare(
    contenders: Mapping[str, str | PolicyFactory],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = 1,
    jobs: int | None = None,
    **flags: Any,
) -> list[Figures]:
    """Run each learner or policy over a grid and some seeds, and return a row for each run.

    A contender is a learner's name, or a factory of a policy. `vary` gives each of some flags of
    `chaindec-sim run` several values, and other keywords give one. A seed gives every contender
    the same fades. `jobs` is the number of processes, by default one for each core.
    """
    check_count("seeds", seeds)
    grid = {name: _values(name, values) for name, values in (vary or {}).items()}
    if twice := grid.keys() & flags.keys():
        raise MalformedError(f"{', '.join(twice)} is both varied and fixed")
    if taken := {"learner", "policy"} & (grid.keys() | flags.keys()):
        raise MalformedError(f"{', '.join(taken)} belongs in the first argument")
    labels = []
    runs = []
    for (name, contender), values in product(contenders.items(), product(*grid.values())):
        point = dict(zip(grid, values, strict=True))
        is_learner = isinstance(contender, str) and ":" not in contender
        if is_learner:
            run = describe(**flags, **point, learner=contender)
        else:
            run = describe(**flags, **point, policy=contender)
        for each in seeded(run, seeds):
            labels.append({"name": name} | point | {"seed": each.seed})
            runs.append(each)
    if len(runs) > 1 and any(run.trace for run in runs):
        raise MalformedError("trace is for one run")
    figures = figures_of_all(runs, jobs)
    return [label | _flat(each) for label, each in zip(labels, figures, strict=True)]


def seeded(run: Run, seeds: int) -> list[Run]:
    """From its own seed on."""
    return [replace(run, seed=run.seed + more) for more in range(seeds)]


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise MalformedError(f"vary[{name!r}] takes a list of values")
    return listed


def _flat(figures: Figures) -> Figures:
    """A table's cell holds one value."""
    row = dict(figures)
    optimum = row.pop("optimum") or {}
    for key in ("nu", "r_s", "su_throughput", "pu_loss"):
        row[f"optimum_{key}"] = optimum.get(key)
    for number, throughput in enumerate(row.pop("su_throughputs", []), 1):
        row[f"su_throughput_{number}"] = throughput
    return row
