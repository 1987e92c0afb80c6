"""What `run` prints: the outcome of one seed, or the mean of several."""

import json
from pathlib import Path
from statistics import fmean

import numpy as np
from rich.console import Console
from rich.table import Table

from controller.core.errors import MalformedError
from sim_client.runs import Figures, execute, summarised
from sim_client.scenario import Run
from sim_client.world.result import together

_WITH_MARGIN = ("nu", "r_s", "su_throughput", "pu_loss", "pu_drops", "pu_drops_alone")
_SUMMED = ("false_claims", "label_errors")
_CONFIDENCE = 0.95


def run_and_report(
    run: Run,
    as_json: bool,
    plot: Path | None,
    extra: Figures | None = None,
    seeds: int = 1,
    jobs: int | None = None,
) -> None:
    if seeds > 1 and (plot or run.trace):
        raise MalformedError("--plot and --trace are for one run; leave out --seeds")
    results = execute(run, show_progress=not as_json) if seeds == 1 else []
    summary = summarised(run, results) if results else _over_seeds(run, seeds, jobs)
    if as_json:
        print(json.dumps(summary | (extra or {}), indent=2, default=str))
    else:
        _print_table(summary)
    if plot is not None:
        from sim_client.plots import plot_convergence  # matplotlib is slow to import

        plot_convergence(together(results), run.world, run.max_pu_loss, plot)
        if not as_json:
            print(f"Saved the plot as {plot}")


def _over_seeds(run: Run, seeds: int, jobs: int | None) -> Figures:
    from sim_client.experiments.statistics import of_samples  # and so is scipy
    from sim_client.parallel import figures_of_all
    from sim_client.study import seeded

    rows = figures_of_all(seeded(run, seeds), jobs)
    mean = rows[0] | {"seeds": seeds}
    for key in rows[0]:
        values = [row[key] for row in rows]
        if key in _SUMMED:
            mean[key] = sum(values)
        elif key in _WITH_MARGIN:
            mean[key] = fmean(values)
        elif None in values:
            mean[key] = None
        elif key == "su_throughputs":
            mean[key] = [fmean(each) for each in zip(*values, strict=True)]
        elif values.count(values[0]) < seeds:
            mean[key] = fmean(values)
    for key in _WITH_MARGIN:
        mean[f"{key}_margin"] = of_samples(np.array([row[key] for row in rows]), _CONFIDENCE).margin
    mean["runs"] = [
        {"seed": seed} | {key: row[key] for key in _WITH_MARGIN}
        for seed, row in enumerate(rows, run.seed)
    ]
    return mean


def _print_table(summary: Figures) -> None:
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
    truth = Table("the PU, truly", "beside the SU", "alone")
    for title, key, style in (
        ("throughput (bit/s/Hz)", "pu_throughput", ".4f"),
        ("tries", "pu_tries", ",.0f"),
        ("tries that failed", "pu_failures", ",.0f"),
        ("packets dropped", "pu_drops", ".2%"),
        ("longest run of failures", "longest_failures", ",.0f"),
    ):
        truth.add_row(title, _cell(summary, key, style), _cell(summary, f"{key}_alone", style))
    Console().print(truth)
    if "seeds" in summary:
        print(f"Means of {summary['seeds']} seeds, with {_CONFIDENCE:.0%} confidence intervals.")
    if "su_throughputs" in summary:
        print("The links' shares of it:", *(f"{each:.4f}" for each in summary["su_throughputs"]))
    print(f"Over the last third, the SU's throughput was {summary['late_throughput']:.4f}.")
    print(f"The SU was on air in {summary['on_air']:.1%} of the slots.")
    print(f"Packets claimed that the receiver lacks: {summary['false_claims']}")


def _cell(column: Figures, key: str, style: str) -> str:
    margin = column.get(f"{key}_margin")
    return format(column[key], style) + ("" if margin is None else f" ± {margin:{style}}")
