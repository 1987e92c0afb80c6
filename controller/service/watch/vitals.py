"""What a link has done lately, counted in slots so that the radio's pace does not matter."""

import logging
import time
from collections import defaultdict, deque
from typing import NamedTuple

from controller.link import Link

MARK_EVERY = 500  # slots
MARKS = 41
FIGHT_RESYNCS, FIGHT_S = 6, 10.0
IDLE_REASONS = ("policy", "listening", "resting", "silenced", "no_data", "no_feedback", "no_grant")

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
    outcomes_lost: float
    acks: float
    pu_pauses: float
    held: float  # slots in which the SU rested or was silenced
    no_data: float
    no_feedback: float
    bad_grants: float  # missed or contradictory
    nu: float  # summed over slots
    r_s: float

    def since(self, earlier: "Counts") -> "Counts":
        return Counts(*(now - then for now, then in zip(self, earlier, strict=True)))


class Vitals:
    def __init__(self, link: Link) -> None:
        self.idle = dict.fromkeys(IDLE_REASONS, 0)  # decisions, by reason
        self.resyncs = 0
        self.until_mark = MARK_EVERY
        self._resynced_at: deque[float] = deque(maxlen=FIGHT_RESYNCS)
        self._marks: deque[Counts] = deque(maxlen=MARKS)
        self.mark(link)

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

    def mark(self, link: Link) -> None:
        self._marks.append(self._now(link))
        self.until_mark = MARK_EVERY

    def recent(self, link: Link, slots: int) -> Counts:
        """Over about so many slots, or all since the server started."""
        return self._now(link).since(self._marks[-min(slots // MARK_EVERY + 1, len(self._marks))])

    def _now(self, link: Link) -> Counts:
        totals, idle, nu, r_s = link.state.totals, self.idle, 0.0, 0.0
        grants = link.state.schedule.grant_counts() or defaultdict(int)
        if self._marks:
            last = self._marks[-1]
            slots = totals.slots - last.slots
            nu, r_s = last.nu + slots * link.nu, last.r_s + slots * link.state.learner.r_s
        return Counts(
            *(totals.slots, totals.sent, totals.decoded, totals.bits, totals.late, totals.gaps),
            *(sum(totals.mispredictions.values()), totals.y_s_lost),
            *(totals.y_p["ack"] + grants["ack"], totals.y_p["idle"]),
            *(idle["resting"] + idle["silenced"], idle["no_data"], idle["no_feedback"]),
            *(grants["missed"] + grants["contradictory"], nu, r_s),
        )
