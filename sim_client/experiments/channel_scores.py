"""The scorecard's tables of goodput: on the paper's channels, on fades that last, and on logs."""

from dataclasses import replace
from pathlib import Path
from statistics import fmean

from controller.cli.terminal import print_table
from sim_client.experiments.best_fixed import best_fixed_throughput
from sim_client.experiments.statistics import column, loss_cell, with_margin
from sim_client.experiments.worlds import FADING, RATES, Flags, runs_of
from sim_client.logs.snr_log import read_and_tell
from sim_client.parallel import in_parallel, measure_all
from sim_client.runs import Figures, execute, figures_of, summarised
from sim_client.scenario import Run
from sim_client.schemes.clairvoyant import clairvoyant_goodput
from sim_client.study import seeded

_SLOTS_PER_SAMPLE = 100
_LEARNERS: dict[str, Flags] = {
    "adaptive": {},
    "paper": {"learner": "paper"},
    "guarded": {"learner": "paper", "guarded": True},
}
_USUAL = {"slots": 100_000, "seeds": 6}
_SHORT = {"slots": 10_000, "seeds": 24}
_CHANNELS: dict[str, tuple[Flags, dict[str, int]]] = {
    **{f"d = {d}": ({"distance": d}, _USUAL) for d in (1, 2, 3, 5, 10)},
    **{f"d = 2, ∇th = {b}": ({"max_pu_loss": b}, _USUAL) for b in (0.01, 0.3)},
    **{
        f"d = 2, both links at {db} dB": ({"su_snr_db": db, "pu_snr_db": db}, _USUAL)
        for db in (0, 30)
    },
    "d = 2, first 10,000 slots": ({}, _SHORT),
    "moving SU": ({"distance": 10, "moving": True}, _SHORT),
    "d = 2, correlation 0.99 *": ({"correlation": 0.99}, _USUAL),
    "d = 2, bursty PU *": ({"pu_activity": 0.5}, _USUAL),
}


def print_channels(quick: bool) -> None:
    cases = {
        (name, learner): runs_of(flags | chosen, **size, quick=quick)
        for name, (flags, size) in _CHANNELS.items()
        for learner, chosen in _LEARNERS.items()
    }
    found = measure_all(figures_of, cases, "channels")
    optima = {name: found[name, "adaptive"][0]["optimum"] for name in _CHANNELS}
    references = {name: each["su_throughput"] if each else 1.0 for name, each in optima.items()}
    _print_learners(found, references, tuple(_LEARNERS))
    print("Throughput is relative to the paper's optimum; with *, it is in bit/s/Hz.")


def print_logs(logs: list[str], quick: bool) -> None:
    learners = ("adaptive", "olla")
    runs = {}
    for log in logs:
        name, _, column_name = (log, "", "") if Path(log).exists() else log.rpartition(":")
        path = Path(name or log)
        snrs_db = read_and_tell(path, column_name or None).snrs_db
        slots = len(snrs_db) * _SLOTS_PER_SAMPLE
        slots = min(slots, 4000) if quick else slots
        runs[path.name] = Run(su_snr_log=snrs_db, slots_per_sample=_SLOTS_PER_SAMPLE, slots=slots)
    best = in_parallel(
        lambda run: best_fixed_throughput(run.world, run.max_pu_loss, run.slots, seed=0),
        [*runs.values()],
        "references",
    )
    cases = {
        (name, learner): seeded(replace(run, learner=learner), 2 if quick else 4)
        for name, run in runs.items()
        for learner in learners
    }
    found = measure_all(figures_of, cases, "logs")
    _print_learners(found, dict(zip(runs, best, strict=True)), learners)
    print("Throughput is relative to the best fixed ν and rate.")


def _print_learners(
    found: dict[tuple[str, str], list[Figures]],
    references: dict[str, float],
    learners: tuple[str, ...],
) -> None:
    table = []
    for name, reference in references.items():
        table.append([name])
        for learner in learners:
            rows = found[name, learner]
            throughput = with_margin(column(rows, "su_throughput"), reference) if reference else "–"
            table[-1] += [throughput, loss_cell(column(rows, "pu_loss"), rows[0]["max_pu_loss"])]
    titles = [t for name in learners for t in (f"{name}: throughput", "loss / budget (worst)")]
    print_table(["case", *titles], table)


def print_fading(quick: bool) -> None:
    cases = {
        name: runs_of(each, slots=200_000, seeds=6, quick=quick) for name, each in FADING.items()
    }
    best = in_parallel(
        lambda run: clairvoyant_goodput(run.world, RATES, run.max_pu_loss, run.slots // 4),
        [runs[0] for runs in cases.values()],
        "references",
    )
    table = []
    found = measure_all(_with_worst_window, cases, "lasting fades")
    for (name, rows), reference in zip(found.items(), best, strict=True):
        budget = rows[0]["max_pu_loss"]
        errors = [error or 0.0 for error in column(rows, "pu_loss_error")]
        table.append(
            [
                name,
                with_margin(column(rows, "su_throughput")),
                f"{reference:.2f}",
                loss_cell(column(rows, "pu_loss"), budget),
                f"{fmean(column(rows, 'worst')) / budget:.1f}",
                f"{fmean(errors) / budget:.2f}",
            ]
        )
    titles = ["goodput", "clairvoyant", "loss (worst)", "worst 10 s", "shown error"]
    print_table(["PU, channel", *titles], table)
    print("Goodput is in bit/s/Hz. Losses and errors are multiples of the budget.")


def _with_worst_window(run: Run) -> Figures:
    results = execute(run)
    return summarised(run, results) | {"worst": results[0].worst_pu_loss(10_000)}
