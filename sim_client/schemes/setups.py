"""Links set up for a world, and what theory expects of that world."""

from dataclasses import replace
from functools import lru_cache
from statistics import fmean

from controller import LinkConfig
from controller.core.errors import MalformedError
from controller.loading import load
from controller.theory.chain_decoding import Optimum, optimum
from controller.theory.scenario import Scenario, probabilities, rayleigh_rate
from sim_client.simulation import link_config
from sim_client.world.channel import World
from sim_client.world.kinds import KINDS
from sim_client.world.legacy_user import LegacyUser
from sim_client.world.radio import TRACE_POINTS
from sim_client.world.shared_pu import SEEDS_APART


def legacy_user(kind: str | type[LegacyUser]) -> type[LegacyUser]:
    form = f"one of {', '.join(KINDS)}, or MODULE:CLASS"
    pu = (KINDS.get(kind) or load("--pu", kind, form)) if isinstance(kind, str) else kind
    if not (isinstance(pu, type) and issubclass(pu, LegacyUser)):
        raise MalformedError(f"--pu {kind} is not a subclass of sim_client.LegacyUser")
    return pu


def beside(kind: str | type[LegacyUser], world: World) -> World:
    """The world with this kind of PU, and its usual lanes and deadline unless others are set."""
    pu = legacy_user(kind)
    return replace(
        world,
        pu=pu,
        lanes=pu.lanes if world.lanes == 1 else world.lanes,
        arq_deadline=pu.arq_deadline if world.arq_deadline is None else world.arq_deadline,
        harq_processes=world.harq_processes or pu.harq_processes,
    )


def learner_config(
    world: World, learner: str, budget: float, seed: int, **settings: object
) -> LinkConfig:
    """`fixed` is told ν*, `paper` is told T_P,min, and `adaptive` only the budget."""
    scenario = world.scenario
    told: dict[str, object] = {"learner": learner, "max_pu_loss": budget, "seed": seed}
    if learner == "fixed":
        told |= {"nu": optimum(scenario, budget).nu, "rate": scenario.su_rate}
    elif learner == "paper":
        floor = scenario.pu_rate * ack_rate_alone(world) * (1 - budget)
        told |= {"pu_rate": scenario.pu_rate, "pu_min_throughput": floor}
    return link_config(world, **told | settings)


def in_turns(config: LinkConfig, links: int) -> list[LinkConfig]:
    """The settings of so many links like this one, beside one PU."""
    if links == 1:
        return [config]
    given = config.model_dump()
    first_seed = config.seed or 0
    return [
        LinkConfig.model_validate(
            given | {"turn": [index + 1, links], "seed": first_seed + SEEDS_APART * index}
        )
        for index in range(links)
    ]


def ack_rate_alone(world: World) -> float:
    """1 − ρ0."""
    scenario = world.scenario
    if not world.rician_k:
        return probabilities(scenario).ack[0]
    from scipy.stats import ncx2  # a second to import, so only when needed

    threshold = 2 * (world.rician_k + 1) * (2**scenario.pu_rate - 1) / scenario.pu_snr
    return float(ncx2.sf(threshold, 2, 2 * world.rician_k))


def optimum_at(world: World, budget: float, slot: int) -> Optimum:
    """The paper's optimum for the mean SNRs of that slot."""
    return _optimum(world.scenario_at(slot), budget)


@lru_cache(maxsize=1)  # in most worlds every slot has the same
def _optimum(scenario: Scenario, budget: float) -> Optimum:
    return optimum(replace(scenario, su_rate=rayleigh_rate(scenario.su_snr)), budget)


def mean_optimum(world: World, budget: float, slots: int) -> tuple[float, float]:
    """The optimal throughput and its PU loss, averaged over a run."""
    moments = [optimum_at(world, budget, t) for t in range(0, slots, slots // TRACE_POINTS + 1)]
    return fmean(m.su_throughput for m in moments), fmean(m.pu_loss for m in moments)
