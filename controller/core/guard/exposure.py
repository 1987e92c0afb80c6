"""How much a transmission gives the PU to react to. The lasting loss is charged by this measure.

Amounts are in usual packets of the PU's.
"""

from typing import Final

# A collision that spoils no try may still lower the PU's rate. So it counts as this share of the
# try, besides its harm. A try that the PU is made to defer counts as much.
LEAST_EXPOSURE: Final = 0.2
# A PU that pauses may be backing off, or carry TCP. Then a hit counts the more, the closer it
# brings a packet to being given up. These weights are for its first, second, … try.
ESCALATION: Final = [1.0, 1.0, 2.0, 4.0]


def of_collision(*, harm: float, try_worth: float, attempt: int, may_back_off: bool) -> float:
    """
    >>> of_collision(harm=0.3, try_worth=1.0, attempt=3, may_back_off=True)
    1.0
    """
    exposure = harm + LEAST_EXPOSURE * try_worth
    if may_back_off:
        exposure *= ESCALATION[min(attempt, len(ESCALATION)) - 1]
    return exposure


def of_empty_slot(*, deferral: float, starts: float, slot_worth: float) -> float:
    """A PU that must wait loses the try with which it would start, or at least a slot's worth."""
    return LEAST_EXPOSURE * deferral * max(starts, slot_worth)
