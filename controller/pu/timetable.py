"""Quiet periods and turns. They follow from the slot number, so links can share them unspoken."""

from controller.chain.observation import Period
from controller.config import LinkConfig
from controller.units import clip

# In slots. A cycle begins with its quiet period, in which the PU first recovers.
CYCLE, QUIET, RECOVERY = 3333, 1400, 250
TURN = 100
ROOM, SHORTEST_OPEN = 2.5, 300  # open slots for each transmission, and in a cycle
SPARSE = 8  # cycles to a quiet period, beside a PU that shows no reaction


def period_of(slot: int, config: LinkConfig, *, every_cycle: bool, quiet: int) -> Period:
    cycle, position = _place(slot, config)
    if position >= quiet or (cycle % SPARSE and not every_cycle):
        return "open"
    return "recovery" if position < RECOVERY else "measured"


def quiet_of_lone_link(sends_per_cycle: float, *, only_pauses: bool, fades_last: bool) -> int:
    """With no other link to agree with, it fits the open part of a cycle to what it sends."""
    room, usual = ROOM * sends_per_cycle, CYCLE - QUIET
    if only_pauses:  # such a PU is erratic, and its loss shows best in one short stretch
        return CYCLE - int(clip(room, SHORTEST_OPEN, usual))
    if fades_last:
        return QUIET
    return CYCLE - int(clip(room, usual, usual + QUIET // 2))  # its slots average out sooner


def is_our_turn(slot: int, config: LinkConfig) -> bool:
    """The links share each part of a cycle evenly, and another one leads in the next cycle."""
    ours, links = config.turn or (1, 1)
    cycle, position = _place(slot, config)
    start, length = (0, QUIET) if position < QUIET else (QUIET, CYCLE - QUIET)
    turns = links * max(round(length / TURN / links), 1)
    return (cycle + (position - start) * turns // length) % links == ours - 1


def _place(slot: int, config: LinkConfig) -> tuple[int, int]:
    """Links agree only on the wrapped number, so one wrap is stretched to whole cycles."""
    if (modulus := config.slot_modulus) and config.links > 1:
        slot = slot % modulus * max(round(modulus / CYCLE), 1) * CYCLE // modulus
    return divmod(slot, CYCLE)
