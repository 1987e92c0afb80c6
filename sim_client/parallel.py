"""Many runs at once, on joblib."""

import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs
from joblib.externals.loky import get_reusable_executor
from joblib.parallel import get_active_backend

from controller.cli.terminal import progress_bar
from controller.core.errors import MalformedError
from sim_client.runs import Figures, figures_of
from sim_client.scenario import Run
from sim_client.world.kinds import KINDS

Key = TypeVar("Key")
Task = TypeVar("Task")
Value = TypeVar("Value")

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_OURS = ("controller", "sim_client", "__main__")


def figures_of_all(runs: Sequence[Run], jobs: int | None) -> list[Figures]:
    """A user's code runs in new workers, whatever `jobs` is, and each run has its own copy."""
    if jobs is not None and jobs != -1:
        check_count("jobs", jobs)
    workers = 1 if any(run.url for run in runs) else effective_n_jobs(jobs or -1)
    title = f"{len(runs)} runs"
    if not any(run.policy or run.world.pu not in KINDS.values() for run in runs):
        return in_parallel(figures_of, runs, title, n_jobs=min(workers, len(runs)))
    try:
        pickled = [cloudpickle.dumps(run) for run in runs]
    except (pickle.PicklingError, TypeError) as error:
        cause = f"each run needs a copy of the policy, but {error}"
        raise MalformedError(f"{cause}; make that in the factory") from None
    get_reusable_executor(reuse=True).shutdown()  # those workers hold the code of an earlier call
    # joblib would run one job in this process, so it gets two, and one task at a time.
    one_by_one = {"n_jobs": 2, "pre_dispatch": 1, "batch_size": 1}
    options = one_by_one if workers == 1 else {"n_jobs": workers}
    return in_parallel(_figures_of_copy, pickled, title, **options)


def _figures_of_copy(pickled: bytes) -> Figures:
    """The user's modules are then forgotten, with any agent in them, and the next imports anew."""
    before = set(sys.modules)
    try:
        return figures_of(pickle.loads(pickled))
    finally:
        for name in list(filter(_is_users, set(sys.modules) - before)):
            del sys.modules[name]


def _is_users(name: str) -> bool:
    """A source file or a folder that is neither installed nor ours."""
    names = getattr(sys.modules[name], "__dict__", {})
    place = names.get("__file__") or next(iter(names.get("__path__", [])), "")
    is_source = Path(place).is_absolute() and (place.endswith(".py") or Path(place).is_dir())
    return is_source and not place.startswith(_INSTALLED) and name.partition(".")[0] not in _OURS


def measure_all(
    measure: Callable[[Task], Value], cases: Mapping[Key, Sequence[Task]], title: str
) -> dict[Key, list[Value]]:
    values = iter(in_parallel(measure, [run for runs in cases.values() for run in runs], title))
    return {key: list(islice(values, len(runs))) for key, runs in cases.items()}


def in_parallel(
    work: Callable[[Task], Value], tasks: Sequence[Task], title: str, **options: Any
) -> list[Value]:
    """The options are those of joblib's `Parallel`."""
    backend, _ = get_active_backend()
    return_as = "generator" if backend.supports_return_generator else "list"
    values = Parallel(return_as=return_as, **{"n_jobs": -1} | options)(map(delayed(work), tasks))
    with progress_bar() as bar:
        return list(bar.track(values, total=len(tasks), description=title))


def check_count(name: str, value: object) -> None:
    if not isinstance(value, int) or value < 1:
        raise MalformedError(f"{name} takes a whole number from 1")
