"""A link's recent past, for the live page. It is kept in memory only."""

import math
import time
from array import array
from collections import deque
from typing import Final, NamedTuple

from controller.core.decision import CdState, Decision
from controller.core.link import CoreLink
from controller.core.readings import Receipt
from controller.core.report import Feedback

INTERVAL_S: Final = 0.25
# Each span's points, and the seconds between them.
SPANS: Final = {"minutes": (480, INTERVAL_S), "hour": (360, 10.0)}
STRIP_SLOTS: Final = 48
WATCHED_S: Final = 5.0  # after a page has asked for the strip

# Its number, y_p, grant and label; what it decoded; and its lane, with its recordings and state.
_Slot = tuple[int, Feedback, str | None, int, list[int], int, list[int], CdState]
_SLOT_FIELDS: Final = ("slot", "y_p", "grant", "label", "decoded", "lane", "stored", "state")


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
    def of(cls, link: CoreLink, budget: float) -> "Point":
        """A slow radio adds one in every slot, so this does without a whole overview."""
        loss, error = link.pu_loss()
        return cls(
            time.time(),
            link.slots(),
            link.bits(),
            link.nu(),
            link.r_s(),
            math.nan if loss is None else loss,
            math.nan if error is None else error,
            budget,
        )


_WIDTH: Final = len(Point._fields)


class History:
    def __init__(self) -> None:
        # Flat, because a thousand links' tuples would weigh 100 MB.
        self._values = {span: array("d") for span in SPANS}
        self._strip: deque[_Slot] = deque(maxlen=STRIP_SLOTS)
        self.due = time.monotonic()
        self.keeps_strip = True  # a busy link that nobody watches saves itself the work
        self._watched_until = 0.0
        self._slots = 0.0  # at the last point

    def note_slot(self, receipt: Receipt, y_p: Feedback, decision: Decision) -> None:
        grant = None
        if receipt.was_granted:
            grant = "repeat" if receipt.attempt > 1 else "new"
        self._strip.append(
            (
                receipt.slot,
                y_p,
                grant,
                receipt.label,
                decision.decoded,
                receipt.chain,
                receipt.stored,
                decision.state,
            )
        )

    def record(self, point: Point, now: float) -> None:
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
        return [dict(zip(_SLOT_FIELDS, slot, strict=True)) for slot in self._strip]
