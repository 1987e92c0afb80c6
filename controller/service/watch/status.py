"""Is this link all right? One state, and what to do about it. The gravest comes first."""

import math
import time
from statistics import fmean
from typing import Literal, NamedTuple

from controller.service.registry import Entry
from controller.service.watch.history import Point
from controller.service.watch.refusals import Refusals

FIRST_SLOTS = 100  # fewer are someone trying it by hand
SILENT_S = 3.0
RECENT_SLOTS = 2000
SETTLING_SLOTS = 10_000
OVERRUN = 1.2  # as in the alert rule
# Shares of the orders to send. An ordinary decoder causes up to 0.09 mispredictions for each.
MAX_LATE, MAX_MISPREDICTED = 0.02, 0.12
FEWEST_FAULTS = 10
STEADY = 0.1  # the most that ν or R_s moves between halves of the settling time, as a share


class Diagnosis(NamedTuple):
    state: str
    mood: Literal["good", "neutral", "bad"]
    advice: str


def diagnose(entry: Entry, storage_failure: str | None, strays: Refusals) -> Diagnosis:
    now, history = Point.of(entry.link), entry.history
    is_silent = time.monotonic() - history.due > SILENT_S
    if storage_failure:
        advice = f"{storage_failure}. Free some space or check the disk; it recovers by itself."
        return Diagnosis("Storage failing", "bad", advice)
    for refusals in (entry.refusals, strays) if is_silent else (entry.refusals,):
        if refusals.are_recent:
            advice = f"Correct what the radio sends. The last cause was: {refusals.cause}"
            return Diagnosis("Reports refused", "bad", advice)
    if now.slots < FIRST_SLOTS:
        advice = "Keep reporting every slot. A new link listens before it sends."
        return Diagnosis("Starting", "neutral", advice)
    if is_silent:
        advice = "No reports are coming. Check the radio, and the address and link that it uses."
        return Diagnosis("Radio silent", "bad", advice)
    points = [*history.points(), now]
    return _fault(entry, _last(points, RECENT_SLOTS)) or _progress(entry, points)


def _fault(entry: Entry, points: list[Point]) -> Diagnosis | None:
    config, first, now = entry.link.config, points[0], points[-1]
    sent, late = now.sent - first.sent, now.late - first.late
    wrong, limit = now.mispredictions - first.mispredictions, OVERRUN * config.max_pu_loss
    losses = [point.pu_loss for point in points if not math.isnan(point.pu_loss)]
    if sent and 0 < limit < now.pu_loss and fmean(losses) > limit:
        advice = "Check that y_p, pu_rate and a_s are true."
        if config.learner != "adaptive":
            advice = f"The {config.learner} learner does not steer by the budget; adaptive does."
        advice += ' To silence the link, PATCH it with {"max_pu_loss": 0}.'
        return Diagnosis("Over budget", "bad", f"The PU loses {now.pu_loss:.1%}. {advice}")
    if late >= max(FEWEST_FAULTS, MAX_LATE * (sent + late)):
        advice = (
            f"{late / (sent + late):.0%} of the orders to send were not carried out. Use the "
            "socket, more lanes or a longer deadline; with nothing to send, report has_data."
        )
        return Diagnosis("Decisions late", "bad", advice)
    if wrong >= max(FEWEST_FAULTS, MAX_MISPREDICTED * sent):
        advice = (
            f"The verdicts disproved {wrong:.0f} predictions in {sent:.0f} transmissions. No data "
            "is lost, but throughput is. Check the SNR estimates, the cancellation and y_p."
        )
        return Diagnosis("Decoder disagreeing", "bad", advice)
    return None


def _progress(entry: Entry, points: list[Point]) -> Diagnosis:
    if entry.link.config.max_pu_loss == 0:
        return Diagnosis("Silenced", "neutral", "The budget is 0. Raise max_pu_loss to send again.")
    if _has_settled(_last(points, SETTLING_SLOTS)):
        return Diagnosis("Converged", "good", "ν and the rate are steady. Nothing to do.")
    advice = "ν and the rate are still moving. Nothing to do."
    if entry.link.state.learner.is_resting():
        advice = "The SU is resting, to see how the PU fares alone. Nothing to do."
    return Diagnosis("Learning", "neutral", advice)


def _has_settled(points: list[Point]) -> bool:
    now, middle = points[-1], (points[0].slots + points[-1].slots) / 2
    if now.slots < SETTLING_SLOTS / 2 or now.slots - points[0].slots < RECENT_SLOTS:
        return False
    early, late = [p for p in points if p.slots < middle], [p for p in points if p.slots >= middle]
    return math.isclose(
        fmean(p.nu for p in early), fmean(p.nu for p in late), rel_tol=STEADY, abs_tol=0.03
    ) and math.isclose(fmean(p.r_s for p in early), fmean(p.r_s for p in late), rel_tol=STEADY)


def _last(points: list[Point], slots: int) -> list[Point]:
    """Those that span the last so many slots."""
    older = sum(point.slots <= points[-1].slots - slots for point in points)
    return points[max(older - 1, 0) :]
