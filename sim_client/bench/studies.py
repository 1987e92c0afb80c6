"""What a slot costs in process: compiled, plain, and in another release."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from controller.cli.terminal import print_table
from sim_client.bench import echoes
from sim_client.bench.callers import OTHER, OURS, PLAIN, PLAIN_FILES
from sim_client.study import compare

_TASKS = {
    "step": "`Link.step`, µs",
    "run": "a slot of a run, µs",
    "fading run": "the same at 5 Hz",
    "environment": "a step of the environment, µs",
    "vector": "a step of one among 16 in a vector, µs",
}
_SEEDS = 4
_ROUNDS = 5


class _Worker:
    """An interpreter that stays, so that contenders can take turns in short rounds."""

    def __init__(self, stack: ExitStack, variables: dict[str, str]) -> None:
        script = Path(__file__).with_name("in_process.py")
        self._process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, script],
                env=os.environ | variables,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        )

    def measure(self, task: str, slots: int) -> tuple[float, float]:
        """The task's figure, and the share of the slots in which the SU sent."""
        assert self._process.stdout is not None
        print(task, slots, file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise RuntimeError(f"the benchmark of {task} failed")
        figure, on_air = map(float, answer.split())
        return figure, on_air


def print_study_benchmark(quick: bool, against: Path | None) -> None:
    contenders = {OURS: {}, PLAIN: PLAIN_FILES}
    if against:
        contenders[OTHER] = {"PYTHONPATH": str(against.resolve())}
    with echoes.pinned(min(os.sched_getaffinity(0))), ExitStack() as stack:
        workers = [_Worker(stack, variables) for variables in contenders.values()]
        slots = 1000 if quick else 40_000
        rows = [
            [title, *_cells(workers, task, slots, rounds=1 if quick else _ROUNDS)]
            for task, title in _TASKS.items()
        ]
        rows.append(["a link, kB", *_cells(workers, "memory", slots, rounds=1)])
    *others, last = contenders
    print_table(["", *contenders, *(f"{last} / {name}" for name in others)], rows)
    print("In brackets is the share of the slots in which the SU was on air.\n")
    alone, paired = (_compare_seconds(jobs, 2000 if quick else 500_000) for jobs in (1, 2))
    print(f"With two jobs, `compare` is {alone / paired:.2f} times as fast as with one.\n")


def _cells(workers: list[_Worker], task: str, slots: int, rounds: int) -> list[str]:
    """Medians over the rounds. A ratio is taken within a round, since a host's speed drifts."""
    for worker in workers:
        worker.measure(task, 500)  # to warm it up
    measured = [[worker.measure(task, slots) for worker in workers] for _ in range(rounds)]
    figures = [[figure for figure, _ in each] for each in measured]
    cells = [
        f"{median(each[index] for each in figures):.1f} ({on_air:.1%})"
        for index, (_, on_air) in enumerate(measured[0])
    ]
    others = range(len(workers) - 1)
    return cells + [f"{median(each[-1] / each[index] for each in figures):.2f}" for index in others]


def _compare_seconds(jobs: int, slots: int) -> float:
    compare({"": "adaptive"}, seeds=jobs, jobs=jobs, slots=10)  # starts the workers
    began = time.perf_counter()
    compare({"": "adaptive"}, seeds=_SEEDS, jobs=jobs, slots=slots, doppler=5)
    return time.perf_counter() - began
