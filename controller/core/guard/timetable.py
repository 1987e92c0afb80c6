"""Where a slot lies in the cycle of quiet periods, and whose turn it is.

    |      open       |      open       |     washout     |     control     |
    | the SU may send                   | the PU recovers | it is as if alone

Each of the four blocks lasts `pu_recovery_s`, but the open ones only on average. Their length is
drawn, so that the control blocks fall in step with no period of the PU's load. Links that take
turns find all this from the slot number, so they agree without a word.
"""

from bisect import bisect_right
from functools import lru_cache
from math import ceil
from random import Random
from typing import Final

from controller.core.guard.records import Block
from controller.core.settings import Settings

TURN_S: Final = 0.1  # long enough for a chain, and short against a fade at walking pace
ROUND_CYCLES: Final = 16  # whose lengths are drawn together, so that their sum is fixed
SPREAD: Final = 0.6  # by which an open part may be longer or shorter than the mean, as a share


class Place:
    def __init__(
        self, block: Block = "open", slots_left: int = 0, is_our_turn: bool = True
    ) -> None:
        self.block = block
        self.slots_left = slots_left  # in this part of the cycle, the open or the quiet one
        self.is_our_turn = is_our_turn


def slots_in(seconds: float, settings: Settings) -> int:
    """Rounded up."""
    return ceil(round(1000.0 * seconds / settings.slot_ms, 6))


def window_slots(settings: Settings) -> int:
    """Of the limits' window."""
    return max(slots_in(settings.window_s, settings), 1)


def cycle_slots(settings: Settings) -> int:
    """On average. Without quiet periods, a cycle only lays out the turns."""
    block = slots_in(settings.pu_recovery_s or settings.links * TURN_S, settings)
    return 4 * max(block, settings.links)


def is_wrap_too_short(settings: Settings) -> bool:
    """Links agree only on the wrapped number, so a cycle cannot be longer than a wrap."""
    modulus = settings.slot_modulus
    return settings.links > 1 and modulus is not None and modulus < cycle_slots(settings)


def place_of(slot: int, settings: Settings, first_round: int = 0) -> Place:
    length = cycle_slots(settings)
    cycles = ROUND_CYCLES
    if settings.links > 1 and settings.slot_modulus:  # one wrap is divided into whole cycles
        slot %= settings.slot_modulus
        in_wrap = max(settings.slot_modulus // length, 1)
        cycles = min(in_wrap, ROUND_CYCLES)
        length = ceil(settings.slot_modulus / (in_wrap // cycles * cycles))
    round_number, position = divmod(slot, cycles * length)
    bounds = _bounds(first_round + round_number, cycles, length)
    cycle = bisect_right(bounds, position) - 1
    end = bounds[cycle + 1]
    start = end - length // 2  # of the quiet part
    block: Block = "washout" if 2 * position < start + end else "control"
    if position < start:
        block = "open"
        end = start
        start = bounds[cycle]
    is_our_turn = True
    if settings.turn is not None:  # each part is shared evenly, and the lead passes on
        ours, links = settings.turn
        turns = links * max(round((end - start) / slots_in(TURN_S, settings) / links), 1)
        is_our_turn = (cycle + (position - start) * turns // (end - start)) % links == ours - 1
    return Place(block, end - position, is_our_turn)


@lru_cache(maxsize=4096)  # one for each link of a server
def _bounds(round_number: int, cycles: int, length: int) -> list[int]:
    """Where each cycle of a round begins, and where the last one ends."""
    draw = Random(round_number).random
    shares = [1.0 + SPREAD * (2.0 * draw() - 1.0) for _ in range(cycles)]
    quiet = length // 2
    slots_per_share = cycles * (length - quiet) / sum(shares, 0.0)
    return [
        cycle * quiet + round(slots_per_share * sum(shares[:cycle], 0.0))
        for cycle in range(cycles + 1)
    ]
