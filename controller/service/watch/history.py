"""A link's recent past, for the live page. It is kept in memory only."""

import math
import time
from array import array
from collections import deque
from typing import NamedTuple

from controller.decision import CdState, Decision
from controller.link import Link
from controller.pu.records import Quote
from controller.report import Feedback

INTERVAL_S = 0.25
# Each span's points, and the seconds between them.
SPANS = {"minutes": (480, INTERVAL_S), "hour": (360, 10.0)}
STRIP_SLOTS = 48
WATCHED_S = 5.0  # after a page has asked for the strip

# A slot's y_p, grant and label; what it decoded; and its lane, with its recordings and state.
_Slot = tuple[int, Feedback, Quote, int, list[int], int, list[int], CdState]
_SLOT_FIELDS = ("slot", "y_p", "grant", "label", "decoded", "lane", "stored", "state")


class Point(NamedTuple):
    time: float  # seconds since 1970
    slots: float
    bits: float
    nu: float
    r_s: float
    pu_loss: float  # NaN while unknown
    pu_loss_error: float
    budget: float

    @classmethod
    def of(cls, link: Link) -> "Point":
        totals = link.state.totals
        loss, error = (
            math.nan if each is None else each for each in (link.pu_loss, link.pu_loss_error)
        )
        return cls(
            time.time(),
            totals.slots,
            totals.bits,
            link.nu,
            link.r_s,
            loss,
            error,
            link.config.max_pu_loss,
        )


_WIDTH = len(Point._fields)


class History:
    def __init__(self) -> None:
        # Flat, because a thousand links' tuples would weigh 100 MB.
        self._values = {span: array("d") for span in SPANS}
        self._strip: deque[_Slot] = deque(maxlen=STRIP_SLOTS)
        self.due = time.monotonic()
        self.keeps_strip = True  # a busy link that nobody watches saves itself the work
        self._watched_until = 0.0
        self._slots = 0.0  # at the last point

    def note_slot(self, link: Link, y_p: Feedback, decision: Decision) -> None:
        slot, label, lane, quote = link.last_slot
        stored = link.state.lanes[lane].graph.stored_slots()
        self._strip.append(
            (slot, y_p, quote, label, decision.decoded, lane, stored, decision.state)
        )

    def record(self, link: Link, now: float) -> None:
        point = Point.of(link)
        self.due = now + INTERVAL_S
        is_busy = point.slots - self._slots > STRIP_SLOTS and bool(self._values["minutes"])
        self._slots = point.slots
        self.keeps_strip = now < self._watched_until or not is_busy
        if not self.keeps_strip:
            self._strip.clear()
        for span, (points, seconds) in SPANS.items():
            values = self._values[span]
            if seconds == INTERVAL_S or not values or abs(point.time - values[-_WIDTH]) >= seconds:
                del values[: -(points - 1) * _WIDTH]
                values.extend(point)

    def points(self, span: str) -> list[Point]:
        """Each span ends with the latest point."""
        values = self._values[span]
        latest = self._values["minutes"][-_WIDTH:]
        values = values if values[-_WIDTH:][:1] == latest[:1] else values + latest
        return [Point(*values[at : at + _WIDTH]) for at in range(0, len(values), _WIDTH)]

    def strip(self) -> list[dict[str, object]]:
        self._watched_until = time.monotonic() + WATCHED_S
        self.keeps_strip = True
        return [
            dict(zip(_SLOT_FIELDS, slot, strict=True)) | {"grant": _grant_of(slot[2])}
            for slot in self._strip
        ]


def _grant_of(quote: Quote) -> str | None:
    if quote.notice != "granted":
        return None
    return "repeat" if quote.attempt > 1 else "new"
