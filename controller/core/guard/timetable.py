"""Where a slot lies in the cycle of quiet periods, and whose turn it is.

    |      open       |      open       |     washout     |     control     |
    | the SU may send                   | the PU recovers | it is as if alone

Each of the four blocks lasts `pu_recovery_s`. Links that take turns find all this from the slot
number, so they agree without a word.
"""

from math import ceil
from typing import Final

from controller.core.guard.records import Block
from controller.core.settings import Settings

TURN_S: Final = 0.1  # long enough for a chain, and short against a fade at walking pace


class Place:
    def __init__(
        self, block: Block = "open", slots_left: int = 0, is_our_turn: bool = True
    ) -> None:
        self.block = block
        self.slots_left = slots_left  # in this half of the cycle, the open or the quiet one
        self.is_our_turn = is_our_turn


def slots_in(seconds: float, settings: Settings) -> int:
    """Rounded up."""
    return ceil(round(1000.0 * seconds / settings.slot_ms, 6))


def cycle_slots(settings: Settings) -> int:
    """Without quiet periods, a cycle only lays out the turns."""
    block = slots_in(settings.pu_recovery_s or settings.links * TURN_S, settings)
    return 4 * max(block, settings.links)


def is_wrap_too_short(settings: Settings) -> bool:
    """Links agree only on the wrapped number, so a cycle cannot be longer than a wrap."""
    modulus = settings.slot_modulus
    return settings.links > 1 and modulus is not None and modulus < cycle_slots(settings)


def place_of(slot: int, settings: Settings) -> Place:
    length = cycle_slots(settings)
    if settings.links > 1 and settings.slot_modulus:  # one wrap is divided into whole cycles
        slot %= settings.slot_modulus
        length = ceil(settings.slot_modulus / max(settings.slot_modulus // length, 1))
    cycle, position = divmod(slot, length)
    half = ceil(length / 2)
    is_our_turn = True
    if settings.turn is not None:  # each half is shared evenly, and the lead passes on
        ours, links = settings.turn
        turns = links * max(round(half / slots_in(TURN_S, settings) / links), 1)
        is_our_turn = (cycle + position % half * turns // half) % links == ours - 1
    if position < half:
        return Place("open", half - position, is_our_turn)
    block: Block = "washout" if 4 * position < 3 * length else "control"
    return Place(block, length - position, is_our_turn)
