"""The scorecard's tables of the owner's limits, and of several links."""

from dataclasses import replace
from itertools import product
from statistics import fmean

from controller import Link
from controller.cli.terminal import print_table
from sim_client.experiments.legacy_scores import losses
from sim_client.experiments.own_counts import OwnCounts, counts_alone
from sim_client.experiments.statistics import column, with_margin
from sim_client.experiments.worlds import CQI, LEGACY, OUTER_LOOP, WALK, runs_of
from sim_client.parallel import measure_all
from sim_client.runs import Figures, figures_of
from sim_client.scenario import Run
from sim_client.world.air import SnrAir
from sim_client.world.radio import Radio

_FLOOR = 0.9  # of the PU's throughput in its worst window alone
_FLOORED = {"outer loop, 5 Hz": OUTER_LOOP} | {
    name: flags
    for name, flags in LEGACY.items()
    if flags.get("pu")
    in ("cellular", "cqi", "backoff", "sensing", "srsenb", "srsenb-pair", "oai", "tcp")
}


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
            losses(rows),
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
    print_table(["PU", "goodput", "the worst window of all seeds / floor"], table)


def _above_floor(run: Run) -> Figures:
    floor = _FLOOR * counts_alone(run).worst("pu_floor")
    air = SnrAir(run.world, run.seed)
    radio = Radio(run.world, Link(replace(run, pu_floor=floor).config()).core, air, run.seed)
    counts = OwnCounts(run)
    for slot in range(run.slots):
        was_sent = radio.order(slot) is not None
        radio.play(slot)
        counts.note(air.truths()[0], was_sent=was_sent)
    kept = counts.worst("pu_floor") / floor if floor else 1.0
    return {"su_throughput": radio.result.labels.bits / run.slots, "kept": kept}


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
        table.append([f"{pu}, 5 Hz", f"{links}", goodput, losses(rows), f"{fairness:.2f}"])
    print_table(["PU, channel", "links", "goodput of all", "loss (worst)", "least / most"], table)
