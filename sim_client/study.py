"""Many runs at once. They run on joblib, so a Dask or Ray cluster serves unchanged."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any, TypeVar

from joblib import Parallel, delayed

from controller.cli.terminal import progress_bar
from controller.core.errors import MalformedError
from controller.loading import PolicyFactory
from sim_client.runs import Figures, figures_of
from sim_client.scenario import Run, describe

Key = TypeVar("Key")
Task = TypeVar("Task")
Value = TypeVar("Value")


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
    _check_count("seeds", seeds)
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
        run = describe(**flags, **point, **{"learner" if is_learner else "policy": contender})
        for each in seeded(run, seeds):
            labels.append({"name": name, "seed": each.seed} | point)
            runs.append(each)
    if len(runs) > 1 and any(run.trace for run in runs):
        raise MalformedError("trace is for one run")
    if any(run.url for run in runs):
        jobs = 1  # they all replace the same link
    figures = in_parallel(figures_of, runs, f"{len(runs)} runs", jobs)
    return [label | each for label, each in zip(labels, figures, strict=True)]


def seeded(run: Run, seeds: int) -> list[Run]:
    """From its own seed on."""
    return [replace(run, seed=run.seed + more) for more in range(seeds)]


def measure_all(
    measure: Callable[[Task], Value], cases: Mapping[Key, Sequence[Task]], title: str
) -> dict[Key, list[Value]]:
    values = iter(in_parallel(measure, [run for runs in cases.values() for run in runs], title))
    return {key: list(islice(values, len(runs))) for key, runs in cases.items()}


def in_parallel(
    work: Callable[[Task], Value], tasks: Sequence[Task], title: str, jobs: int | None = None
) -> list[Value]:
    if jobs is not None and jobs != -1:
        _check_count("jobs", jobs)
    if len(tasks) == 1:
        jobs = 1
    values = Parallel(n_jobs=jobs or -1, return_as="generator")(map(delayed(work), tasks))
    with progress_bar() as bar:
        return list(bar.track(values, total=len(tasks), description=title))


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise MalformedError(f"vary[{name!r}] takes a list of values")
    return listed


def _check_count(name: str, value: object) -> None:
    if not isinstance(value, int) or value < 1:
        raise MalformedError(f"{name} takes a whole number from 1")
