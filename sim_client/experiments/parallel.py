"""Runs independent jobs on all cores, behind a progress bar."""

import multiprocessing
import signal
from collections.abc import Callable, Sequence
from typing import TypeVar

from controller.cli.terminal import progress_bar

Value = TypeVar("Value")


def run_all(title: str, jobs: Sequence[Callable[[], Value]]) -> list[Value]:
    """The jobs must pickle: use `functools.partial` of module-level functions."""
    context = multiprocessing.get_context("spawn")
    # Ctrl-C is for the parent, which then ends the pool.
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    with context.Pool(None, signal.signal, ignore_ctrl_c) as pool, progress_bar() as bar:
        return list(bar.track(pool.imap(_call, jobs), total=len(jobs), description=title))


def _call(job: Callable[[], Value]) -> Value:
    return job()
