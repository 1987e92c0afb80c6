"""The one model of a run. The flags, `compare` and the environments take their names and checks
from its fields, and from those of its bases.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from controller import LinkConfig
from controller.cli.flags import checked, spelt
from controller.cli.options import FlagError
from controller.cli.survey import PRBS_HELP
from controller.core.errors import MalformedError
from controller.core.rules import declare, redeclare, rules_of
from controller.core.settings import MAX_LINKS_IN_TURN, LearnerName, Settings
from controller.loading import PolicyFactory
from controller.theory.layout import Layout
from controller.wire.tdd import checked_tdd
from sim_client.forecast import forecast_flags
from sim_client.schemes.setups import beside, learner_config
from sim_client.world.adapting import Adapting
from sim_client.world.channel import Conditions, World
from sim_client.world.flaws import IDEAL, Faults, Flaws
from sim_client.world.kinds import KINDS
from sim_client.world.legacy_user import LegacyUser

LEARNERS: tuple[str, ...] = get_args(LearnerName)
RIVALS = ("bic", "bic_nu", "nacd", "ao", "genie")
SCHEMES = (*LEARNERS, "olla", *RIVALS)


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """Those that are left out follow from the world, or have the link's default."""

    rates: list[float] | None = redeclare(Settings, "rates")
    pu_recovery_s: float | None = redeclare(
        Settings, "pu_recovery_s", default=None, text="Told to the link [default: the true one]."
    )
    max_pu_failures: int | None = redeclare(Settings, "max_pu_failures")
    max_pu_drops: float | None = redeclare(Settings, "max_pu_drops")
    pu_floor: float | None = redeclare(Settings, "pu_floor")
    max_duty: float | None = redeclare(Settings, "max_duty")
    window_s: float | None = redeclare(Settings, "window_s", default=None)


@dataclass(frozen=True, kw_only=True)
class Run(LinkSettings, Faults, Flaws, Conditions, Layout):
    """What comes from a user goes through `describe`, which checks it."""

    pu: str | type[LegacyUser] = declare(
        str, "arq", f"The legacy user: {', '.join(KINDS)}, or MODULE:CLASS."
    )
    verdicts: bool | None = declare(
        bool, None, "Report CRC results, as a flawed radio does, or y_S.", opposite="--y-s"
    )
    pu_trace: Path | None = declare(
        Path, None, "Play a cell's log, or what a silenced link heard.", example="SOURCE"
    )
    prbs: str | None = declare(str, None, f"With --pu-trace. {PRBS_HELP}", example="FIRST:END")
    no_grants: bool = declare(bool, False, "With --pu-trace: report ACKs, and no grants.")
    learner: str | None = declare(str, None, f"One of {', '.join(SCHEMES)} [default: adaptive].")
    guarded: bool = declare(bool, False, "`paper` keeps the budget, and is not told T_P,min.")
    policy: str | PolicyFactory | None = declare(
        str, None, "Makes a policy of your own.", example="MODULE:FACTORY"
    )
    max_pu_loss: float = redeclare(Settings, "max_pu_loss")
    links: int = declare(
        int, 1, "Links that take turns beside the PU.", low=1, high=MAX_LINKS_IN_TURN
    )
    slots: int = declare(int, 100_000, "Slots to simulate; of a log, by default all.", low=1)
    seed: int = declare(int, 0, "Of the fades, the faults and the link.", low=0)
    pace: float | None = declare(
        float, None, "At most so many slots a second.", low=0.1, high=1e6, example="250"
    )
    url: str | None = declare(str, None, "Drive this service, not a link in process.")
    link: str = declare(str, "sim", "With --url: the link to create, or to replace.")
    trace: Path | None = declare(Path, None, "Keep every slot in this folder.")
    is_shared: bool = False  # others may report to its link too
    harq_processes: int | None = None  # of a recording
    forecast: str = ""  # what was found in that, and what was assumed

    @property
    def scheme(self) -> str:
        return self.learner or ("custom" if self.policy else "adaptive")

    @cached_property
    def faults(self) -> Faults:
        return Faults(**self._values_of(Faults))

    @cached_property
    def world(self) -> World:
        flaws = Flaws(**self._values_of(Flaws))
        # Where y_S would make the link claim packets that never came, CRC results are the default.
        is_flawed = flaws != IDEAL or self.misheard > 0 or self.flipped_grants > 0
        is_flawed = is_flawed or (self.recording is not None and not self.harq_processes)
        verdicts = is_flawed if self.verdicts is None else self.verdicts
        world = World(
            self.scenario(),
            harq_processes=self.harq_processes,
            flaws=flaws,
            verdicts=verdicts,
            **self._values_of(Conditions),
        )
        if self.su_snr_log:
            world = world.replaying(self.su_snr_log, self.slots_per_sample)
        if self.rate is not None:
            world = replace(world, scenario=replace(world.scenario, su_rate=self.rate))
        return beside(self.pu, world)

    @property
    def settings(self) -> dict[str, Any]:
        """The link's settings that were given."""
        values = self._values_of(LinkSettings)
        return {name: value for name, value in values.items() if value is not None}

    def config(self) -> LinkConfig:
        untold = {"pu_rate": None, "pu_min_throughput": None} if self.guarded else {}
        settings = self.settings | untold
        return learner_config(self.world, self.scheme, self.max_pu_loss, self.seed, **settings)

    def _values_of(self, base: type[Any]) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(base)}


def describe(**keywords: Any) -> Run:
    """A run from its flags. None stands for a flag that was left out."""
    rules = rules_of(Run)
    if unknown := keywords.keys() - rules.keys():
        raise TypeError(f"{', '.join(sorted(unknown))}: no such flag of `run`")
    given: dict[str, Any] = {}
    for name, value in keywords.items():
        try:
            value = checked(name, rules[name], value)
        except FlagError as error:
            raise MalformedError(f"{name}={value!r}: {error}") from None
        if value is not None and value != rules[name].default:
            given[name] = value
    if "tdd" in given:
        given["tdd"] = checked_tdd(given["tdd"])
    if "pu_trace" in given:
        given = forecast_flags(given, is_length_given=keywords.get("slots") is not None)
    elif unfit := given.keys() & {"prbs", "no_grants"}:
        raise MalformedError(f"{spelt(min(unfit))} goes with --pu-trace")
    run = Run(**given)
    _check_together(run)
    return replace(run, pu=run.world.pu)  # a class, so that no worker has to find it by name


def _check_together(run: Run) -> None:
    has_grants = run.world.harq_processes is not None
    if (run.harq_off or run.round_trip) and not has_grants:
        raise MalformedError("--harq-off and --round-trip need --pu nr")
    if run.faults.need_grants and not has_grants:
        raise MalformedError("--missed-grants needs --pu nr, as do a sniffer's other faults")
    if run.doppler and run.correlation:
        raise MalformedError("give either --doppler or --correlation")
    if (run.pu_step_db or run.pu_rate_step) and not issubclass(run.world.pu, Adapting):
        raise MalformedError(
            f"--pu {run.pu} has no outer loop whose steps could be set; try --pu cqi"
        )
    if run.scheme not in SCHEMES:
        raise MalformedError(f"--learner takes one of {', '.join(SCHEMES)}")
    if run.guarded and run.scheme != "paper":
        raise MalformedError("--guarded goes with --learner paper")
    if run.rate is not None and run.scheme in ("adaptive", "paper", "olla", "custom"):
        raise MalformedError(
            f"{run.scheme} learns its rate; to hold one, type --rates {run.rate:g}"
        )
