"""What a link has done lately, counted in slots so that the radio's pace does not matter."""

import logging
import time
from collections import defaultdict, deque
from typing import Final, NamedTuple

from controller.core.decision import Decision
from controller.core.guard.limits import LIMITS
from controller.core.link import CoreLink
from controller.core.readings import Overview

MARK_EVERY: Final = 500  # slots
MARKS: Final = 41
# slots, over which shares and rarer events are judged
SHARES_SPAN: Final = 2000
RARE_SPAN: Final = 20_000
FIGHT_RESYNCS: Final = 6
FIGHT_S: Final = 10.0
IDLE_REASONS: Final = (
    "policy",
    "listening",
    "budget",
    "resting",
    "not_our_turn",
    "shared_pu",
    "silenced",
    "not_allowed",
    "no_data",
    "no_feedback",
    "no_grant",
    "policy_failed",
    "no_policy",
    *(limit.idle_reason for limit in LIMITS),
)
_HELD: Final = ("resting", "not_our_turn", "shared_pu", "silenced", "not_allowed")

log = logging.getLogger("chaindec")


class Counts(NamedTuple):
    """Running totals, or the difference of two."""

    slots: float
    sent: float
    decoded: float
    bits: float
    late: float
    gaps: float
    mispredictions: float
    unjudged: float
    acks: float
    pu_pauses: float
    unnamed: float  # tries under the SU that had neither an ACK nor a name
    held: float  # slots in which the SU rested, left the PU to another link, or was told to idle
    not_allowed: float  # those of them with `may_send` false
    # And those in which each of the limits forbade it to send.
    pu_failures: float
    pu_drops: float
    pu_floor: float
    duty: float
    listening: float
    no_data: float
    no_feedback: float
    policy_failures: float
    # Of the grants: see harq/grants.py.
    heard: float
    unseen: float
    missed: float
    contradictory: float
    disproved: float
    unannounced: float
    unheard: float
    nu: float  # summed over slots
    r_s: float

    @property
    def allowed(self) -> float:
        return self.slots - self.not_allowed

    def since(self, earlier: "Counts") -> "Counts":
        return Counts(*(now - then for now, then in zip(self, earlier, strict=True)))


class Vitals:
    def __init__(self, link: Overview) -> None:
        self.policy_failures = 0
        self.idle = dict.fromkeys(IDLE_REASONS, 0)  # decisions, by reason
        self.idle_run = 0  # decisions since the last order to send
        self.resyncs = 0
        self._until_mark = MARK_EVERY
        self._resynced_at: deque[float] = deque(maxlen=FIGHT_RESYNCS)
        self._marks: deque[Counts] = deque(maxlen=MARKS)
        self._marks.append(self._now(link))

    @property
    def is_fought_over(self) -> bool:
        times = self._resynced_at
        return len(times) == FIGHT_RESYNCS and time.monotonic() - times[0] < FIGHT_S

    def note_resync(self, name: str, dropped: int) -> None:
        was_fought_over = self.is_fought_over
        self.resyncs += 1
        self._resynced_at.append(time.monotonic())
        if not self.is_fought_over:
            log.info("link %s resynced, dropping %d packets", name, dropped)
        elif not was_fought_over:
            log.warning("link %s is resynced again and again: do two clients use it?", name)

    def note_decision(self, link: CoreLink, decision: Decision) -> None:
        if decision.idle_reason is None:
            self.idle_run = 0
        else:
            self.idle_run += 1
            self.idle[decision.idle_reason] += 1
        self._until_mark -= 1
        if not self._until_mark:
            self._marks.append(self._now(link.overview()))
            self._until_mark = MARK_EVERY

    def recent(self, link: Overview, slots: int) -> Counts:
        """Over about so many slots, or all since the server started."""
        return self._now(link).since(self._marks[-min(slots // MARK_EVERY + 1, len(self._marks))])

    def _now(self, link: Overview) -> Counts:
        totals = link.totals
        idle = self.idle
        nu = 0.0
        r_s = 0.0
        grants = link.grants or defaultdict(int)
        if self._marks:
            last = self._marks[-1]
            slots = totals.slots - last.slots
            nu = last.nu + slots * link.nu
            r_s = last.r_s + slots * link.learned_rate
        return Counts(
            slots=totals.slots,
            sent=totals.sent,
            decoded=totals.decoded,
            bits=totals.bits,
            late=totals.late,
            gaps=totals.gaps,
            mispredictions=sum(totals.mispredictions.values()),
            unjudged=totals.unjudged,
            acks=totals.y_p["ack"] + grants["ack"],
            pu_pauses=totals.y_p["idle"],
            unnamed=link.unnamed,
            held=sum(idle[reason] for reason in _HELD),
            not_allowed=idle["not_allowed"],
            pu_failures=idle["pu_failures"],
            pu_drops=idle["pu_drops"],
            pu_floor=idle["pu_floor"],
            duty=idle["duty"],
            listening=idle["listening"],
            no_data=idle["no_data"],
            no_feedback=idle["no_feedback"],
            policy_failures=self.policy_failures,
            heard=grants["heard"],
            unseen=grants["unseen"],
            missed=grants["missed"],
            contradictory=grants["contradictory"],
            disproved=grants["disproved"],
            unannounced=grants["unannounced"],
            unheard=grants["unheard"],
            nu=nu,
            r_s=r_s,
        )
