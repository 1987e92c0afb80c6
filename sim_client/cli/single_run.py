"""One run as a user starts it: here or over HTTP, with progress."""

import sys
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from controller import ConflictError, Decision, Link, Report
from controller.cli.terminal import progress_bar
from controller.errors import MalformedError
from controller.learners import LEARNERS
from controller.learners.loading import load_factory
from controller.service.registry import check_name
from sim_client.remote import RemoteLink
from sim_client.schemes import baselines
from sim_client.schemes.setups import in_turns, learner_config
from sim_client.simulation import NO_FAULTS, Result, simulate, simulate_links
from sim_client.traced import TracedLink, tracing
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
    policy: str | None = None  # MODULE:FACTORY
    trace: Path | None = None
    is_shared: bool = False  # others may report to its link too


class _Paced:
    def __init__(self, controller: Controller, slots_per_second: float) -> None:
        self._controller, self._slot_s = controller, 1 / slots_per_second
        self._due = time.monotonic()

    def step(self, report: Report) -> Decision:
        now = time.monotonic()
        self._due = max(self._due, now - 0.1) + self._slot_s
        time.sleep(max(self._due - now, 0))
        return self._controller.step(report)


class _Resyncing:
    """Starts afresh, as a radio would, when someone else has reported to its link."""

    def __init__(self, remote: RemoteLink) -> None:
        self._remote = remote

    def step(self, report: Report) -> Decision:
        while True:
            try:
                return self._remote.step(report)
            except ConflictError:
                self._remote.resync()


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
    _check_policy_and_trace(run)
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
    folder = resources.enter_context(tracing(run.trace)) if run.trace else None
    for number, settings in enumerate(in_turns(config, run.links), 1):
        name = run.link if run.links == 1 else f"{run.link}-{number}"
        if run.url is None:
            link = Link(settings, policy=load_factory(run.policy)() if run.policy else None)
            resources.callback(_tell_of_failures, link)
            controllers.append(TracedLink(link, name, folder) if folder else link)
        else:
            remote = resources.enter_context(closing(RemoteLink(run.url, name)))
            remote.start_afresh(settings)
            controllers.append(_Resyncing(remote) if run.is_shared else remote)
    return controllers, "decoded"


def _check_policy_and_trace(run: Run) -> None:
    if run.url and run.policy:
        raise MalformedError("with --url, give --policy to the server, and --learner custom here")
    if run.url and run.trace:
        raise MalformedError("with --url, give --trace to the server")
    if not run.url and (run.learner == "custom") != (run.policy is not None):
        raise MalformedError("--policy MODULE:FACTORY and --learner custom go together")
    if run.trace:
        check_name(run.link)
        if run.learner not in LEARNERS:
            raise MalformedError(f"{run.learner} leaves no trace; leave out --trace")


def _tell_of_failures(link: Link) -> None:
    if failures := link.adviser.failures:
        print(f"The policy failed in {failures:,} slots: {link.adviser.cause}", file=sys.stderr)
