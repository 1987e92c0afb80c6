"""What a collision costs the try that it hits, by doubly robust estimation.

The method is that of Dudík, Langford and Li, "Doubly Robust Policy Evaluation and Learning".
"""

from typing import Final

from controller.core.guard.records import Entry, Try

LEAST_ODDS: Final = 1.0  # of sending: the coin holds back at most half of what is wished
MOST_ODDS: Final = 49.0  # and at least 2%
MOST_CHANCE: Final = MOST_ODDS / (1.0 + MOST_ODDS)


def direct_loss(*, got: float, predicted: float, was_ordered: bool, chance: float) -> float:
    """An estimate of what the PU would have got beside an idle SU, less what it `got`.

    If the coin said to send, the first is taken to be as `predicted`. If it held the SU back, the
    slot shows the prediction's error, and corrects as many transmissions as the coin's odds. So
    the estimate is right on average, whatever was predicted and whatever the learner knew.

    Here the PU would have got 1, gets 0 in a collision, and is predicted to get only 0.5:

    >>> sent = direct_loss(got=0.0, predicted=0.5, was_ordered=True, chance=0.75)
    >>> held = direct_loss(got=1.0, predicted=0.5, was_ordered=False, chance=0.75)
    >>> 0.75 * sent + 0.25 * held
    0.75
    """
    if was_ordered:
        return predicted - got
    return (got - predicted) * chance / (1.0 - chance)


def entry_for(tried: Try, *, rate: float, predicted: float) -> Entry:
    """What a try of the PU's brought it, and what it lost directly."""
    entry = Entry()
    entry.got = rate if tried.feedback == "ack" else 0.0
    if tried.sight in ("blind", "missed"):  # on the PU's side: only the SU can have spoilt it
        entry.direct = rate if tried.sent else 0.0
        return entry
    entry.is_seen_try = True
    was_ordered = tried.was_ordered or tried.sent
    if was_ordered or tried.chance:
        entry.direct = direct_loss(
            got=entry.got, predicted=predicted, was_ordered=was_ordered, chance=tried.chance
        )
    if not was_ordered:
        entry.surprise = entry.direct * (entry.got - predicted)
    return entry


def highest_chance(*, tolerance: float, surprise: float) -> float:
    """The chance that keeps the standard error of a sum of such estimates within `tolerance`.

    `surprise` is the sum of the prediction's squared errors over the slots that were wished for.
    The variance is that times the odds.

    >>> highest_chance(tolerance=30.0, surprise=100.0)
    0.9
    """
    odds = tolerance * tolerance / surprise
    if odds < LEAST_ODDS:
        odds = LEAST_ODDS
    elif odds > MOST_ODDS:
        odds = MOST_ODDS
    return odds / (1.0 + odds)
