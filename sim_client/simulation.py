"""Sets radios up in a world, and runs them."""

from collections.abc import Callable, Sequence

from controller import LinkConfig
from controller.core.settings import MAX_WINDOW_S
from sim_client.world.air import Air, SnrAir
from sim_client.world.channel import World
from sim_client.world.faults import Controller
from sim_client.world.flaws import NO_FAULTS, Faults
from sim_client.world.radio import Radio, run
from sim_client.world.result import Result
from sim_client.world.shared_pu import SEEDS_APART, SharedPu

FOREVER = 10**12  # slots


def simulate(
    world: World,
    controller: Controller,
    slots: int,
    seed: int,
    *,
    faults: Faults = NO_FAULTS,
    air: Air | None = None,
    on_progress: Callable[[int], None] | None = None,
    until: Callable[[], bool] | None = None,
) -> Result:
    """Run `slots` slots, or `until` it is true. One seed gives every controller the same fades."""
    radio = Radio(world, controller, air or SnrAir(world, seed), seed, faults)
    run([radio], None, slots, on_progress, until)
    return radio.result


def simulate_links(
    world: World,
    controllers: Sequence[Controller],
    slots: int,
    seed: int,
    *,
    faults: Faults = NO_FAULTS,
    on_progress: Callable[[int], None] | None = None,
) -> list[Result]:
    """Several links beside one PU. Each result has the PU's loss from all of them."""
    pu = SharedPu(world, seed, len(controllers))
    radios = [
        Radio(world, controller, air, seed + SEEDS_APART * index, faults)
        for index, (controller, air) in enumerate(zip(controllers, pu.airs, strict=True))
    ]
    run(radios, pu, slots, on_progress, None)
    return [radio.result for radio in radios]


def link_config(world: World, **settings: object) -> LinkConfig:
    """Settings for a link in this world: what a radio's owner would know, plus `settings`."""
    known: dict[str, object] = {
        "arq_deadline": world.arq_deadline,
        "buffer_size": world.buffer_size,
        "lanes": world.lanes,
        "harq_processes": world.harq_processes,
        "slot_modulus": world.slot_modulus,
        "slot_ms": world.slot_ms,
    }
    if world.recovery_slots is not None:
        known["pu_recovery_s"] = min(world.recovery_slots * world.slot_ms / 1000, MAX_WINDOW_S)
    return LinkConfig.model_validate(known | settings)
