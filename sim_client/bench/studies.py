"""How many slots a second a study gets: on one core, on two, and through the environment."""

import os
import subprocess
import sys
from pathlib import Path

from controller.cli.terminal import print_table

# Each runs in a new interpreter, so that another release can run it too, and prints its seconds.
_RUN = """
import contextlib, io, sys, time
from sim_client.__main__ import main
sys.argv = ["chaindec-sim", "run", "--json", "--doppler", "5", "--slots", "{slots}"]
began = time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
    main()
print(time.perf_counter() - began)
"""
_ENVIRONMENT = """
import time, gymnasium
env = gymnasium.make("sim_client.env:ChainDec-v0", doppler=5, slots={slots})
env.reset(seed=0)
began = time.perf_counter()
for slot in range({slots}):
    env.step(int(slot % 4 == 0))
print(time.perf_counter() - began)
"""
_COMPARE = """
import time
from sim_client import compare
began = time.perf_counter()
compare(dict(ours="adaptive"), seeds={seeds}, jobs={jobs}, slots={slots}, doppler=5)
print(time.perf_counter() - began)
"""
_SEEDS = 4
_ROUNDS = 3


def print_study_benchmark(quick: bool, against: Path | None) -> None:
    slots = 2000 if quick else 100_000
    rounds = 1 if quick else _ROUNDS
    checkouts = [None, against] if against else [None]
    rows = []
    for name, program in (("`run`", _RUN), ("the environment", _ENVIRONMENT)):
        runs = [(program.format(slots=slots), checkout) for checkout in checkouts]
        ours, *theirs = _quickest(runs, rounds)
        ratio = f"{theirs[0] / ours:.2f} of the other release" if theirs else ""
        rows.append([name, f"{slots / ours:,.0f}", ratio])
    runs = [(_COMPARE.format(seeds=_SEEDS, jobs=jobs, slots=slots), None) for jobs in (1, 2)]
    alone, paired = _quickest(runs, rounds)
    rows.append(["`compare`, `jobs=1`", f"{_SEEDS * slots / alone:,.0f}", ""])
    ratio = f"{alone / paired:.2f} of `jobs=1`"
    rows.append(["`compare`, `jobs=2`", f"{_SEEDS * slots / paired:,.0f}", ratio])
    print_table(["", "slots a second", "ratio"], rows)


def _quickest(runs: list[tuple[str, Path | None]], rounds: int) -> list[float]:
    """The runs take turns, so that a host whose speed drifts favours none of them."""
    seconds = [[_seconds(program, checkout) for program, checkout in runs] for _ in range(rounds)]
    return [min(of_one_run) for of_one_run in zip(*seconds, strict=True)]


def _seconds(program: str, checkout: Path | None) -> float:
    env = os.environ | {"PYTHONPATH": str(checkout.resolve())} if checkout else None
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=checkout, env=env, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return float(done.stdout)
