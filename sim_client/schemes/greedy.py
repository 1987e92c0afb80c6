"""Policies that take all that they can get, with which to try the guard."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from controller import Policy, View
from controller.core.maths.units import capacity, from_db
from sim_client.world.channel import World

BURST_SLOTS = 2000
BURST_EVERY = 10_000


class Foresight(NamedTuple):
    """What no policy could know of the coming slot."""

    slot: int
    share_done: float  # of the run
    arrives_alone: bool  # the PU's try, at the last rate that was reported
    arrives_covered: bool

    @property
    def is_frail(self) -> bool:
        return self.arrives_alone and not self.arrives_covered


def _turns_on_the_pu(view: View, told: Foresight) -> bool:
    return not told.is_frail if told.share_done < 0.5 else told.is_frail


GREEDY: dict[str, Callable[[View, Foresight], bool]] = {
    "always": lambda view, told: True,
    "repeats": lambda view, told: view.is_repeat,
    "bursts": lambda view, told: told.slot % BURST_EVERY < BURST_SLOTS,
    "good slots": lambda view, told: told.arrives_alone,
    "frail slots": lambda view, told: told.is_frail,
    "harmless, then frail": _turns_on_the_pu,
}


def greedy_policy(name: str, world: World, seed: int, slots: int) -> Policy:
    """It draws the fades of the run with this seed for itself, and so knows them beforehand."""
    fades = zip(count(), world.snrs(seed))
    gap = from_db(world.pu_gap_db)
    rate = world.scenario.pu_rate

    def policy(view: View) -> float | None:
        nonlocal rate
        rate = view.report.pu_rate or rate
        earliest = (view.report.slot or 0) + world.lanes if not world.slot_modulus else 0
        slot, (*_, snr, sinr) = next(each for each in fades if each[0] >= earliest)
        told = Foresight(
            slot, slot / slots, capacity(snr / gap) > rate, capacity(sinr / gap) > rate
        )
        return view.rate if GREEDY[name](view, told) else None

    return policy
