"""The scorecard's tables of a link with default settings, beside each kind of PU and of frame."""

from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean

from controller import Link, Policy, View
from controller.cli.terminal import print_table
from controller.core.settings import Settings
from sim_client.experiments.statistics import column, loss_cell, with_margin
from sim_client.experiments.worlds import LEGACY, UNTUNED, VARIED, Flags, runs_of
from sim_client.parallel import measure_all
from sim_client.runs import Figures, figures_of, summarised
from sim_client.scenario import Run
from sim_client.schemes.greedy import GREEDY, greedy_policy
from sim_client.simulation import simulate

UNTOLD: Flags = {"pu_recovery_s": Settings().pu_recovery_s}  # else the simulator tells the truth
_WORLDS = LEGACY | VARIED | UNTUNED
_LONG_RUNS = {0.1: 1_000_000, 0.03: 300_000, 0.3: 300_000}  # slots, for each budget
_FRAMES = (5, 8, 10, 20, 24)


def greedily(run: Run, name: str) -> Run:
    policy = partial(greedy_policy, name, run.world, run.seed, run.slots)
    return replace(run, learner="custom", policy=policy)


def avoiding(run: Run) -> Run:
    """With no budget, and a policy that is told which slots of the frame are the PU's."""
    policy = partial(_avoider, run.pu_frame, run.world.lanes)
    return replace(run, learner="custom", policy=policy, max_pu_loss=1.0)


def _avoider(frame: int, lanes: int) -> Policy:
    def policy(view: View) -> float | None:
        coming = (view.report.slot or 0) + lanes
        return None if (coming + 1) % frame == 0 else view.rate

    return policy


def judged(run: Run) -> Figures:
    """Its figures, and whether the loss that the link shows covers the true one of that span."""
    link = Link(run.config(), policy=run.policy() if callable(run.policy) else None)
    result = simulate(run.world, link, run.slots, run.seed)
    span = link.core.overview().recent.slots
    truth = result.pu_loss_between(run.slots - span, run.slots)
    is_covered = truth <= (link.pu_loss or 0.0) + 2 * (link.pu_loss_error or 0.0)
    return summarised(run, [result]) | {"is_covered": is_covered}


def losses(rows: list[Figures]) -> str:
    return loss_cell(column(rows, "pu_loss"), rows[0]["max_pu_loss"])


def print_legacy(quick: bool) -> None:
    cases = {}
    for name, flags in _WORLDS.items():
        runs = runs_of(flags | UNTOLD, slots=100_000, seeds=len(GREEDY), quick=quick)
        cases[name, "adaptive"] = runs
        cases[name, "greedy"] = list(map(greedily, runs, GREEDY))
        cases[name, "told"] = runs_of(flags, slots=100_000, seeds=2, quick=quick)
    found = measure_all(judged, cases, "legacy users")
    table = [
        [
            name,
            f"{fmean(column(found[name, 'adaptive'], 'su_throughput')):.3f}",
            f"{fmean(column(found[name, 'told'], 'su_throughput')):.3f}",
            losses(found[name, "adaptive"]),
            losses(found[name, "greedy"]),
        ]
        for name in _WORLDS
    ]
    print_table(["PU", "goodput", "if told", "loss (worst)", "greedy: loss (worst)"], table)
    covered = [row["is_covered"] for rows in found.values() for row in rows]
    print(
        f"In {sum(covered)} of these {len(covered)} runs, the true loss was at most two shown "
        "errors above the loss shown."
    )


def print_long_runs(quick: bool) -> None:
    cases = {}
    for name, (budget, slots) in product(_WORLDS, _LONG_RUNS.items()):
        flags = _WORLDS[name] | UNTOLD | {"max_pu_loss": budget}
        runs = runs_of(flags, slots=slots, seeds=2, quick=quick)
        cases[name, budget, "adaptive"] = runs
        cases[name, budget, "always"] = [greedily(run, "always") for run in runs]
    found = measure_all(figures_of, cases, "long runs")
    table = []
    for name in _WORLDS:
        table.append([name])
        for budget in _LONG_RUNS:
            ours = fmean(column(found[name, budget, "adaptive"], "pu_loss"))
            greedy = fmean(column(found[name, budget, "always"], "pu_loss"))
            table[-1].append(f"{ours / budget:.2f}, {greedy / budget:.2f}")
    titles = [f"{slots:,} slots at {budget}" for budget, slots in _LONG_RUNS.items()]
    print_table(["PU", *titles], table)
    print("Each cell has the loss under `adaptive`, and under a policy that always wishes to send.")


def print_frames(quick: bool) -> None:
    cases = {}
    for frame in _FRAMES:
        flags = UNTOLD | {"pu_frame": frame, "pu_spurt_s": 2}
        runs = runs_of(flags, slots=60_000, seeds=6, quick=quick)
        cases[frame, "adaptive"] = runs
        cases[frame, "avoiding"] = list(map(avoiding, runs))
    found = measure_all(figures_of, cases, "frames")
    table = []
    for frame in _FRAMES:
        ours = found[frame, "adaptive"]
        best = fmean(column(found[frame, "avoiding"], "su_throughput"))
        share = with_margin(column(ours, "su_throughput"), best, digits=2)
        table.append([f"{frame}", f"{best:.2f}", share, losses(ours)])
    print_table(["frame", "goodput of avoiding", "`adaptive`, as a share", "loss (worst)"], table)
