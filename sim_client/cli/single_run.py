"""One run as a user starts it: here or over HTTP, with progress, a summary and a plot."""

import json
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from controller import Decision, Link, Report
from controller.errors import MalformedError
from controller.learners import LEARNERS
from controller.theory.scenario import rayleigh_rate
from sim_client.remote import RemoteLink
from sim_client.schemes import baselines
from sim_client.schemes.setups import in_turns, learner_config, mean_optimum, optimum_at
from sim_client.simulation import NO_FAULTS, Result, simulate, simulate_links, together
from sim_client.terminal import progress_bar
from sim_client.world.air import SnrAir
from sim_client.world.channel import World
from sim_client.world.faults import Controller, Faults
from sim_client.world.flaws import IDEAL
from sim_client.world.receiver import Memory

_RIVALS = ("bic", "bic_nu", "nacd", "ao", "genie")
SCHEMES = (*LEARNERS, "olla", *_RIVALS)


@dataclass(frozen=True)
class Run:
    world: World
    slots: int
    budget: float = 0.1
    learner: str = "adaptive"
    seed: int = 0
    url: str | None = None
    link: str = "sim"
    faults: Faults = NO_FAULTS
    rates: list[float] | None = None
    pace: float | None = None  # slots per second
    links: int = 1


class _Paced:
    def __init__(self, controller: Controller, slots_per_second: float) -> None:
        self._controller, self._slot_s = controller, 1 / slots_per_second
        self._due = time.monotonic()

    def step(self, report: Report) -> Decision:
        now = time.monotonic()
        self._due = max(self._due, now - 0.1) + self._slot_s
        time.sleep(max(self._due - now, 0))
        return self._controller.step(report)


def execute(run: Run, show_progress: bool) -> list[Result]:
    """A result for each link."""
    with ExitStack() as resources, progress_bar(show_progress) as bar:
        controllers, memory = _controllers(run, resources)
        if run.pace:
            controllers[0] = _Paced(controllers[0], run.pace)
        task = bar.add_task(f"{run.slots:,} slots", total=run.slots)

        def show(done: int) -> None:
            bar.update(task, completed=done)

        world, slots, seed, faults = run.world, run.slots, run.seed, run.faults
        if run.links > 1:
            return simulate_links(world, controllers, slots, seed, faults=faults, on_progress=show)
        air = SnrAir(world, seed, memory)
        return [
            simulate(world, controllers[0], slots, seed, faults=faults, air=air, on_progress=show)
        ]


def _controllers(run: Run, resources: ExitStack) -> tuple[list[Controller], Memory]:
    world = run.world
    if run.learner not in SCHEMES:
        raise MalformedError(f"--learner takes one of {', '.join(SCHEMES)}")
    if run.url and run.learner not in LEARNERS:
        raise MalformedError(f"{run.learner} exists only in the simulator; leave out --url")
    is_plain = not (run.faults or run.rates) and world.lanes == world.pu_activity == 1
    is_papers = world.pu == "arq" and world.flaws == IDEAL and not world.verdicts
    if run.learner in _RIVALS and not (is_plain and is_papers):
        raise MalformedError(
            f"{run.learner} knows no faults, flaws, verdicts, lanes, rates or other kinds of PU"
        )
    if run.learner not in LEARNERS:
        if run.links > 1:
            raise MalformedError(f"{run.learner} takes no turns; leave out --links")
        rival, memory = baselines.build(run.learner, world, run.budget, run.seed, rates=run.rates)
        return [rival], memory
    config = learner_config(world, run.learner, run.budget, run.seed, rates=run.rates)
    controllers: list[Controller] = []
    for number, settings in enumerate(in_turns(config, run.links), 1):
        name = run.link if run.links == 1 else f"{run.link}-{number}"
        if run.url is None:
            controllers.append(Link(settings))
        else:
            remote = resources.enter_context(closing(RemoteLink(run.url, name)))
            remote.start_afresh(settings)
            controllers.append(remote)
    return controllers, "decoded"


def run_and_report(
    run: Run, as_json: bool, plot: Path | None, extra: dict[str, Any] | None = None
) -> None:
    results = execute(run, show_progress=not as_json)
    result = results[0] if run.links == 1 else together(results)
    summary = _summary(run, result) | (extra or {})
    if run.links > 1:
        summary["su_throughputs"] = [each.su_throughput for each in results]
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_table(summary)
    if plot is not None:
        from sim_client.plots import plot_convergence  # matplotlib is slow to import

        plot_convergence(result, run.world, run.budget, plot)
        if not as_json:
            print(f"Saved the plot as {plot}")


def _summary(run: Run, result: Result) -> dict[str, Any]:
    optimum = None
    if run.world.fits_theory:
        throughput, loss = mean_optimum(run.world, run.budget, run.slots)
        optimum = {
            "nu": optimum_at(run.world, run.budget, run.slots - 1).nu,
            "r_s": rayleigh_rate(run.world.scenario_at(run.slots - 1).su_snr),
            "su_throughput": throughput,
            "pu_loss": loss,
        }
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
    }


def _print_table(summary: dict[str, Any]) -> None:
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
        table.add_row(title, *(format(column[key], style) for column in columns.values()))
    Console().print(table)
    if "su_throughputs" in summary:
        print("The links' shares of it:", *(f"{each:.4f}" for each in summary["su_throughputs"]))
    print(f"Packets claimed that the receiver lacks: {summary['false_claims']}")
