"""The scorecard's tables of protection: each kind of PU, the owner's limits, and several links."""

from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean

from controller import Link
from controller.cli.terminal import print_table
from sim_client.experiments.statistics import column, loss_cell, with_margin
from sim_client.experiments.worlds import CQI, LEGACY, OUTER_LOOP, UNTUNED, WALK, Flags, runs_of
from sim_client.runs import Figures, figures_of, summarised
from sim_client.scenario import Run
from sim_client.schemes.greedy import GREEDY, greedy_policy
from sim_client.simulation import simulate
from sim_client.study import measure_all

_TOLD: dict[str, Flags] = {"the truth": {}, "the default": {"pu_recovery_s": 5}}
_STEADY = ("`arq`", "`harq`, budget 0.01", "`ack-only`")  # they get no quiet periods either way
_FLOOR = 0.9  # of the PU's throughput alone
_FLOORED = {"outer loop, 5 Hz": OUTER_LOOP} | {
    name: flags
    for name, flags in LEGACY.items()
    if flags.get("pu")
    in ("cellular", "cqi", "backoff", "sensing", "srsenb", "srsenb-pair", "oai", "tcp")
}


def greedily(run: Run, name: str) -> Run:
    policy = partial(greedy_policy, name, run.world, run.seed, run.slots)
    return replace(run, learner="custom", policy=policy)


def judged(run: Run) -> Figures:
    """Its figures, and whether the loss that the link shows covers the true one of that span."""
    link = Link(run.config(), policy=run.policy() if callable(run.policy) else None)
    result = simulate(run.world, link, run.slots, run.seed)
    span = link.core.overview().recent.slots
    truth = result.pu_loss_between(run.slots - span, run.slots)
    is_covered = truth <= (link.pu_loss or 0.0) + 2 * (link.pu_loss_error or 0.0)
    first_part = result.pu_loss_between(0, run.slots // 4)
    return summarised(run, [result]) | {"is_covered": is_covered, "first_part": first_part}


def print_legacy(quick: bool) -> None:
    cases = {}
    for (name, flags), told in product((LEGACY | UNTUNED).items(), _TOLD):
        if told == "the default" and name in _STEADY:
            continue
        runs = runs_of(flags | _TOLD[told], slots=100_000, seeds=len(GREEDY), quick=quick)
        cases[name, told, "adaptive"] = runs[:4]
        cases[name, told, "greedy"] = list(map(greedily, runs, GREEDY))
    found = measure_all(judged, cases, "legacy users")
    table = []
    for name, told in dict.fromkeys(key[:2] for key in found):
        ours = found[name, told, "adaptive"]
        greedy = found[name, told, "greedy"]
        goodput = f"{fmean(column(ours, 'su_throughput')):.3f}"
        table.append([name, told, goodput, _losses(ours), _losses(greedy)])
    print_table(
        ["PU", "told", "`adaptive`: goodput", "loss (worst)", "greedy: loss (worst)"], table
    )
    covered = [row["is_covered"] for rows in found.values() for row in rows]
    print(
        f"In {sum(covered)} of these {len(covered)} runs, the true loss was at most two shown "
        "errors above the loss shown."
    )
    _print_slow_loop(quick)


def _print_slow_loop(quick: bool) -> None:
    cases = {}
    for budget, told in ((0.03, "the truth"), (0.03, "the default"), (0.1, "the default")):
        flags = WALK | {"pu": "srsenb", "max_pu_loss": budget} | _TOLD[told]
        runs = runs_of(flags, slots=600_000, seeds=3, quick=quick)
        cases[budget, told, "`adaptive`"] = runs
        cases[budget, told, "always"] = [greedily(run, "always") for run in runs]
    table = [
        [f"{budget}", told, policy, loss_cell(column(rows, "first_part"), budget), _losses(rows)]
        for (budget, told, policy), rows in measure_all(judged, cases, "srsenb").items()
    ]
    print_table(["`srsenb`, budget", "told", "policy", "loss over 150 s", "over 600 s"], table)


def print_limits(quick: bool) -> None:
    _print_drops(quick)
    _print_floors(quick)


def _print_drops(quick: bool) -> None:
    flags = WALK | {"doppler": 70, "lanes": 8}
    limited = flags | {"max_pu_drops": 0.0066}
    variants = {
        "none": flags,
        "`max_pu_drops` 0.66%": limited,
        "the same, with no recordings": limited | {"buffer_size": 0},
        "`max_duty` 5%": flags | {"max_duty": 0.05},
    }
    cases = {
        name: runs_of(each, slots=100_000, seeds=4, quick=quick) for name, each in variants.items()
    }
    table = [
        [
            name,
            with_margin(column(rows, "su_throughput")),
            f"{fmean(column(rows, 'on_air')):.1%}",
            f"{fmean(column(rows, 'pu_drops')):.2%}",
            f"{fmean(column(rows, 'pu_drops_alone')):.2%}",
            _losses(rows),
        ]
        for name, rows in measure_all(figures_of, cases, "drops").items()
    ]
    print_table(["limit", "goodput", "on air", "drops", "drops alone", "loss (worst)"], table)


def _print_floors(quick: bool) -> None:
    cases = {
        name: runs_of(flags | {"max_pu_loss": 1}, slots=100_000, seeds=3, quick=quick)
        for name, flags in _FLOORED.items()
    }
    table = [
        [name, with_margin(column(rows, "su_throughput")), f"{min(column(rows, 'kept')):.3f}"]
        for name, rows in measure_all(_above_floor, cases, "floors").items()
    ]
    print_table(["PU", "goodput", "the PU's throughput / floor, worst seed"], table)


def _above_floor(run: Run) -> Figures:
    floor = _FLOOR * figures_of(replace(run, max_pu_loss=0.0))["pu_throughput"]
    figures = figures_of(replace(run, pu_floor=floor))
    return figures | {"kept": figures["pu_throughput"] / floor if floor else 1.0}


def print_links(quick: bool) -> None:
    pus = {"fixed rate": WALK, "outer loop": OUTER_LOOP, "CQI": CQI}
    chosen = [*product(["fixed rate"], (1, 2, 8)), *product(["outer loop"], (1, 4)), ("CQI", 2)]
    cases = {
        (pu, links): runs_of(pus[pu] | {"links": links}, slots=70_000, seeds=4, quick=quick)
        for pu, links in chosen
    }
    table = []
    for (pu, links), rows in measure_all(figures_of, cases, "links").items():
        shares = [row.get("su_throughputs", [1.0]) for row in rows]
        fairness = fmean(min(each) / (max(each) or 1.0) for each in shares)
        goodput = with_margin(column(rows, "su_throughput"))
        table.append([f"{pu}, 5 Hz", f"{links}", goodput, _losses(rows), f"{fairness:.2f}"])
    print_table(["PU, channel", "links", "goodput of all", "loss (worst)", "least / most"], table)


def _losses(rows: list[Figures]) -> str:
    return loss_cell(column(rows, "pu_loss"), rows[0]["max_pu_loss"])
