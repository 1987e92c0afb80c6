"""One run: its execution here or over HTTP, and its figures."""

import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from controller import ConflictError, Decision, Link
from controller.cli.terminal import progress_bar
from controller.core.errors import MalformedError
from controller.core.report import SlotReport
from controller.loading import load_factory
from controller.theory.scenario import rayleigh_rate
from controller.wire.settings import check_name
from sim_client.remote import RemoteLink
from sim_client.scenario import LEARNERS, RIVALS, Run
from sim_client.schemes import baselines
from sim_client.schemes.setups import in_turns, mean_optimum, optimum_at
from sim_client.simulation import simulate, simulate_links
from sim_client.traced import TracedLink, tracing
from sim_client.world.air import SnrAir
from sim_client.world.faults import Controller
from sim_client.world.flaws import IDEAL, NO_FAULTS
from sim_client.world.kinds import Plain
from sim_client.world.receiver import Memory
from sim_client.world.result import Result, together

Figures = dict[str, Any]
_Shown = Callable[[], tuple[float | None, float | None]]


class _Paced:
    def __init__(self, controller: Controller, slots_per_second: float) -> None:
        self._controller = controller
        self._slot_s = 1 / slots_per_second
        self._due = time.monotonic()

    def step(self, report: SlotReport) -> Decision:
        now = time.monotonic()
        self._due = max(self._due, now - 0.1) + self._slot_s
        time.sleep(max(self._due - now, 0))
        return self._controller.step(report)


class _Resyncing:
    """Starts afresh, as a radio would, when someone else has reported to its link."""

    def __init__(self, remote: RemoteLink) -> None:
        self._remote = remote

    def step(self, report: SlotReport) -> Decision:
        while True:
            try:
                return self._remote.step(report)
            except ConflictError:
                self._remote.resync()


def execute(run: Run, show_progress: bool = False) -> list[Result]:
    """A result for each link."""
    with ExitStack() as resources, progress_bar(show_progress) as bar:
        controllers, memory, shown = _controllers(run, resources)
        if run.pace:
            controllers[0] = _Paced(controllers[0], run.pace)
        task = bar.add_task(f"{run.slots:,} slots", total=run.slots)

        def show(done: int) -> None:
            bar.update(task, completed=done)

        given = run.slots, run.seed
        if run.links > 1:
            return simulate_links(
                run.world, controllers, *given, faults=run.faults, on_progress=show
            )
        air = SnrAir(run.world, run.seed, memory)
        result = simulate(
            run.world, controllers[0], *given, faults=run.faults, air=air, on_progress=show
        )
        result.shown = shown()
        return [result]


def figures_of(run: Run) -> Figures:
    return summarised(run, execute(run))


def summarised(run: Run, results: list[Result]) -> Figures:
    """What `run --json` prints."""
    result = together(results)
    optimum = None
    if run.world.fits_theory:
        throughput, loss = mean_optimum(run.world, run.max_pu_loss, run.slots)
        optimum = {
            "nu": optimum_at(run.world, run.max_pu_loss, run.slots - 1).nu,
            "r_s": rayleigh_rate(run.world.scenario_at(run.slots - 1).su_snr),
            "su_throughput": throughput,
            "pu_loss": loss,
        }
    figures = {
        "learner": run.scheme,
        "slots": run.slots,
        "max_pu_loss": run.max_pu_loss,
        "nu": result.points[-1].nu,
        "r_s": result.points[-1].r_s,
        "su_throughput": result.su_throughput,
        "late_throughput": result.late_throughput,
        "on_air": result.sends / run.slots,
        "pu_loss": result.pu_loss,
        "pu_loss_shown": result.shown[0],
        "pu_loss_error": result.shown[1],
        "optimum": optimum,
        "false_claims": result.labels.false_claims,
        "label_errors": result.labels.label_errors,
    }
    for suffix, truth in (("", result.pu), ("_alone", result.twin)):
        figures[f"pu_throughput{suffix}"] = truth.bits / run.slots
        figures[f"pu_tries{suffix}"] = truth.tries
        figures[f"pu_failures{suffix}"] = truth.tries - truth.acks
        figures[f"pu_packets{suffix}"] = truth.acks + truth.drops
        figures[f"pu_drops{suffix}"] = truth.drop_share
        figures[f"longest_failures{suffix}"] = truth.longest_failures
    if run.links > 1:
        figures["su_throughputs"] = [each.su_throughput for each in results]
    return figures


def _controllers(run: Run, resources: ExitStack) -> tuple[list[Controller], Memory, _Shown]:
    _check(run)
    if run.scheme not in LEARNERS:
        rival, memory = baselines.build(
            run.scheme, run.world, run.max_pu_loss, run.seed, **run.settings
        )
        return [rival], memory, lambda: (None, None)
    controllers: list[Controller] = []
    folder = resources.enter_context(tracing(run.trace)) if run.trace else None
    for number, settings in enumerate(in_turns(run.config(), run.links), 1):
        name = run.link if run.links == 1 else f"{run.link}-{number}"
        if run.url is None:
            link = Link(settings, policy=load_factory(run.policy)() if run.policy else None)
            resources.callback(_tell_of_failures, link)
            if folder:
                controllers.append(resources.enter_context(closing(TracedLink(link, name, folder))))
            else:
                controllers.append(link if run.policy else link.core)
        else:
            remote = resources.enter_context(closing(RemoteLink(run.url, name)))
            remote.start_afresh(settings)
            controllers.append(_Resyncing(remote) if run.is_shared else remote)

    def shown() -> tuple[float | None, float | None]:
        if run.url is None:
            return link.pu_loss, link.pu_loss_error
        view = remote.view()
        return view["pu_loss"], view["pu_loss_error"]

    return controllers, "decoded", shown


def _check(run: Run) -> None:
    world = run.world
    if run.url and run.scheme not in LEARNERS:
        raise MalformedError(f"{run.scheme} exists only in the simulator; leave out --url")
    if run.links > 1 and run.scheme not in LEARNERS:
        raise MalformedError(f"{run.scheme} takes no turns; leave out --links")
    is_plain = run.faults == NO_FAULTS and not run.settings and not world.hide_pu_rate
    is_papers = world.pu is Plain and world.is_pu_backlogged and world.lanes == 1
    is_ideal = world.flaws == IDEAL and not world.verdicts
    if run.scheme in RIVALS and not (is_plain and is_papers and is_ideal):
        raise MalformedError(
            f"{run.scheme} knows no faults, flaws, CRCs, lanes, rates, limits or other PUs"
        )
    if run.url and run.policy:
        raise MalformedError("with --url, give --policy to the server, and --learner custom here")
    if run.url and run.trace:
        raise MalformedError("with --url, give --trace to the server")
    if not run.url and (run.scheme == "custom") != (run.policy is not None):
        raise MalformedError("--policy MODULE:FACTORY and --learner custom go together")
    if run.trace:
        check_name(run.link)
        if run.scheme not in LEARNERS:
            raise MalformedError(f"{run.scheme} leaves no trace; leave out --trace")


def _tell_of_failures(link: Link) -> None:
    if failures := link.adviser.failures:
        print(f"The policy failed in {failures:,} slots: {link.adviser.cause}", file=sys.stderr)
