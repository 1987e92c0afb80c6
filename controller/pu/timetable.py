"""Where a slot lies in the cycle of quiet periods, and whose turn it is.

    |      open       |      open       |     washout     |     control     |
    | the SU may send                   | the PU recovers | it is as if alone

Each of the four blocks lasts `pu_recovery_s`. Links that take turns find all this from the slot
number, so they agree without a word.
"""

from math import ceil

from msgspec import Struct

from controller.config import LinkConfig
from controller.pu.records import Block

TURN_S = 0.1  # long enough for a chain, and short against a fade at walking pace


class Place(Struct, frozen=True, gc=False):
    block: Block
    slots_left: int  # in this half of the cycle, the open or the quiet one
    is_our_turn: bool


def slots_in(seconds: float, config: LinkConfig) -> int:
    """Rounded up."""
    return ceil(round(1000.0 * seconds / config.slot_ms, 6))


def cycle_slots(config: LinkConfig) -> int:
    """Without quiet periods, a cycle only lays out the turns."""
    block = slots_in(config.pu_recovery_s or config.links * TURN_S, config)
    return 4 * max(block, config.links)


def is_wrap_too_short(config: LinkConfig) -> bool:
    """Links agree only on the wrapped number, so a cycle cannot be longer than a wrap."""
    modulus = config.slot_modulus
    return config.links > 1 and modulus is not None and modulus < cycle_slots(config)


def place_of(slot: int, config: LinkConfig) -> Place:
    length = cycle_slots(config)
    if config.links > 1 and config.slot_modulus:  # one wrap is divided into whole cycles
        slot %= config.slot_modulus
        length = ceil(config.slot_modulus / max(config.slot_modulus // length, 1))
    cycle, position = divmod(slot, length)
    half = ceil(length / 2)
    is_our_turn = True
    if config.turn is not None:  # each half is shared evenly, and the lead passes on
        ours, links = config.turn
        turns = links * max(round(half / slots_in(TURN_S, config) / links), 1)
        is_our_turn = (cycle + position % half * turns // half) % links == ours - 1
    if position < half:
        return Place("open", half - position, is_our_turn)
    block: Block = "washout" if 4 * position < 3 * length else "control"
    return Place(block, length - position, is_our_turn)
