"""Times what runs in process. It uses only public names, so any release can run it.

For each line of input, which names a task, it prints a figure and the SU's share of the slots.
"""

import pickle
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from runpy import run_path

import gymnasium
import numpy as np

from controller import Link, LinkConfig, Report
from sim_client import compare
from sim_client.env import FEATURES

_ENVIRONMENT = "sim_client.env:ChainDec-v0"
_SENT = list(FEATURES).index("sent")
_ENVIRONMENTS = 16
_COPIES = 50
# By its path, since `sim_client` may be another release's.
_PaperWorld = run_path(str(Path(__file__).with_name("paper_world.py")))["PaperWorld"]

Measured = tuple[float, float]


def _drive(link: Link, slots: int) -> Measured:
    world = _PaperWorld()
    rate = 0.0
    spent = 0
    for _ in range(slots):
        report = Report(**world.report(rate))
        began = time.perf_counter_ns()
        rate = link.step(report).rate
        spent += time.perf_counter_ns() - began
    return spent / 1000 / slots, world.sends / slots


def _step(slots: int) -> Measured:
    return _drive(Link(LinkConfig(seed=0)), slots)


def _run(slots: int, doppler: float = 0.0) -> Measured:
    began = time.perf_counter()
    (row,) = compare({"": "adaptive"}, slots=slots, doppler=doppler, jobs=1)
    return 1e6 * (time.perf_counter() - began) / slots, row["on_air"]


def _environment(slots: int) -> Measured:
    env = gymnasium.make(_ENVIRONMENT, doppler=5, slots=slots)
    env.reset(seed=0)
    began = time.perf_counter()
    seen = [env.step(1 if slot % 4 == 0 else 0)[0] for slot in range(slots)]
    return 1e6 * (time.perf_counter() - began) / slots, float(np.mean(seen, axis=0)[_SENT])


def _vector(slots: int) -> Measured:
    steps = slots // _ENVIRONMENTS
    envs = gymnasium.make_vec(_ENVIRONMENT, _ENVIRONMENTS, doppler=5, slots=steps)
    envs.reset(seed=0)
    actions = np.repeat([[1], [0], [0], [0]], _ENVIRONMENTS, axis=1)
    began = time.perf_counter()
    seen = [envs.step(actions[step % 4])[0] for step in range(steps)]
    spent = time.perf_counter() - began
    return 1e6 * spent / steps / _ENVIRONMENTS, float(np.mean(seen, axis=(0, 1))[_SENT])


def _memory(slots: int) -> Measured:
    """In kB, from copies of a link that has run."""
    link = Link(LinkConfig(seed=0))
    _, on_air = _drive(link, slots)
    stored = pickle.dumps(link)
    tracemalloc.start()
    copies = [pickle.loads(stored) for _ in range(_COPIES)]
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return size / 1000 / len(copies), on_air


_TASKS: dict[str, Callable[[int], Measured]] = {
    "step": _step,
    "run": _run,
    "fading run": partial(_run, doppler=5),
    "environment": _environment,
    "vector": _vector,
    "memory": _memory,
}

if __name__ == "__main__":
    for line in sys.stdin:
        task, _, slots = line.rpartition(" ")
        print(*_TASKS[task](int(slots)), flush=True)
