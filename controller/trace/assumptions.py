"""The operator's words on which a verdict rests, and what the trace says against them."""

import math

from controller.trace.tally import Tally
from controller.trace.timeline import Period

_SLOT_TOLERANCE = 0.2  # as a share
_ALWAYS = [
    "The radio reports truly what it hears and sends, and keeps quiet while it has no order.",
    "The radio hears all of the owner's traffic that it can disturb.",
]


def relied_on(periods: list[tuple[Period, Tally]]) -> list[str]:
    """Of the periods in which the link sent."""
    found = [word for period, tally in periods for word in _words(period, tally)]
    return list(dict.fromkeys(_ALWAYS + found))


def contradictions(period: Period, tally: Tally) -> list[str]:
    settings = period.settings
    signs = period.signs
    found = []
    if settings.keeps_budget and not settings.pu_recovery_s:
        said = "the operator said that the owner does not react"
        if signs.rate_varies:
            found.append(f"{said}, but its rate varies")
        elif signs.pauses:
            found.append(f"{said}, but it pauses when it is disturbed")
    if settings.pu_rate is not None and signs.rate_varies:
        found.append("the operator said that the owner has one rate, but its rate varies")
    stated = settings.slot_ms
    timed = signs.slot_ms or stated
    if _rests_on_time(period, tally) and not math.isclose(timed, stated, rel_tol=_SLOT_TOLERANCE):
        found.append(f"a slot was taken to last {stated:g} ms, but it lasts {timed:.3g} ms")
    return found


def _words(period: Period, tally: Tally) -> list[str]:
    settings = period.settings
    found = ["No other radio sends beside the same owner."]
    if settings.links > 1:
        found = [f"{settings.links} radios take turns, and each keeps the budget in its own."]
    if settings.max_pu_loss < 1.0 and settings.pu_recovery_s and not settings.is_as_published:
        found.append(
            f"The owner recovers from interference within {settings.pu_recovery_s:g} s "
            "(pu_recovery_s)."
        )
    elif settings.max_pu_loss < 1.0:
        found.append(
            "The owner does not react to interference: it loses only the tries that are hit"
            f"{'' if settings.pu_recovery_s else ' (pu_recovery_s is 0)'}."
        )
    if settings.pu_rate is not None:
        found.append(f"The owner always sends at {settings.pu_rate:g} bit/s/Hz (pu_rate).")
    if settings.arq_deadline is not None:
        found.append(f"The owner drops a packet after try {settings.arq_deadline} (arq_deadline).")
    if _rests_on_time(period, tally):
        found.append(f"A slot lasts {settings.slot_ms:g} ms (slot_ms).")
    return found


def _rests_on_time(period: Period, tally: Tally) -> bool:
    return period.settings.has_window_limits or tally.books.cycles > 0
