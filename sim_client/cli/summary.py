"""What `run` prints: the outcome of one seed, or the mean of several."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table

from controller.errors import MalformedError
from controller.theory.scenario import rayleigh_rate
from sim_client.cli.single_run import Run, execute
from sim_client.experiments.parallel import run_all
from sim_client.schemes.setups import mean_optimum, optimum_at
from sim_client.simulation import Result, together

Summary = dict[str, Any]

_AVERAGED = ("nu", "r_s", "su_throughput", "pu_loss")
_CONFIDENCE = 0.95


def run_and_report(
    run: Run, as_json: bool, plot: Path | None, extra: Summary | None = None, seeds: int = 1
) -> None:
    if seeds > 1 and (plot or run.trace):
        raise MalformedError("--plot and --trace are for one run; leave out --seeds")
    results = execute(run, show_progress=not as_json) if seeds == 1 else []
    summary = (_summary(run, results) if results else _over_seeds(run, seeds)) | (extra or {})
    if as_json:
        print(json.dumps(summary, indent=2, default=str))
    else:
        _print_table(summary)
    if plot is not None:
        from sim_client.plots import plot_convergence  # matplotlib is slow to import

        plot_convergence(_as_one(results), run.world, run.budget, plot)
        if not as_json:
            print(f"Saved the plot as {plot}")


def _over_seeds(run: Run, seeds: int) -> Summary:
    from sim_client.experiments.statistics import of_samples  # and so is scipy

    jobs = [partial(_of_one_seed, replace(run, seed=run.seed + more)) for more in range(seeds)]
    summaries = [job() for job in jobs] if run.url else run_all(f"{seeds} seeds", jobs)
    mean = summaries[0] | {"seeds": seeds}
    for key in _AVERAGED:
        samples = np.array([each[key] for each in summaries])
        mean[key], mean[f"{key}_margin"] = of_samples(samples, _CONFIDENCE)
    for key in ("false_claims", "label_errors"):
        mean[key] = sum(each[key] for each in summaries)
    if run.links > 1:
        by_link = zip(*(each["su_throughputs"] for each in summaries), strict=True)
        mean["su_throughputs"] = [fmean(each) for each in by_link]
    mean["runs"] = [
        {"seed": seed} | {key: each[key] for key in _AVERAGED}
        for seed, each in enumerate(summaries, run.seed)
    ]
    return mean


def _of_one_seed(run: Run) -> Summary:
    return _summary(run, execute(run, show_progress=False))


def _as_one(results: list[Result]) -> Result:
    return results[0] if len(results) == 1 else together(results)


def _summary(run: Run, results: list[Result]) -> Summary:
    result, optimum = _as_one(results), None
    if run.world.fits_theory:
        throughput, loss = mean_optimum(run.world, run.budget, run.slots)
        optimum = {
            "nu": optimum_at(run.world, run.budget, run.slots - 1).nu,
            "r_s": rayleigh_rate(run.world.scenario_at(run.slots - 1).su_snr),
            "su_throughput": throughput,
            "pu_loss": loss,
        }
    shares = [each.su_throughput for each in results]
    return {
        "learner": run.learner,
        "slots": run.slots,
        "max_pu_loss": run.budget,
        "nu": result.trace[-1].nu,
        "r_s": result.trace[-1].r_s,
        "su_throughput": result.su_throughput,
        "pu_loss": result.pu_loss,
        "optimum": optimum,
        "false_claims": result.ledger.false_claims,
        "label_errors": result.ledger.label_errors,
    } | ({"su_throughputs": shares} if run.links > 1 else {})


def _print_table(summary: Summary) -> None:
    columns = {summary["learner"]: summary}
    if summary["optimum"]:
        columns["the paper's optimum"] = summary["optimum"]
    table = Table("", *columns)
    for title, key, style in (
        ("access level ν", "nu", ".3f"),
        ("rate R_s (bit/s/Hz)", "r_s", ".3f"),
        ("SU throughput (bit/s/Hz)", "su_throughput", ".4f"),
        (f"PU loss (budget {summary['max_pu_loss']:.2%})", "pu_loss", ".2%"),
    ):
        table.add_row(title, *(_cell(column, key, style) for column in columns.values()))
    Console().print(table)
    if "seeds" in summary:
        print(f"Means of {summary['seeds']} seeds, with {_CONFIDENCE:.0%} confidence intervals.")
    if "su_throughputs" in summary:
        print("The links' shares of it:", *(f"{each:.4f}" for each in summary["su_throughputs"]))
    print(f"Packets claimed that the receiver lacks: {summary['false_claims']}")


def _cell(column: Summary, key: str, style: str) -> str:
    margin = column.get(f"{key}_margin")
    return format(column[key], style) + ("" if margin is None else f" ± {margin:{style}}")
