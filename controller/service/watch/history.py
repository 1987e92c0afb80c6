"""A link's recent past, for the live page. It is kept in memory only."""

import math
import time
from array import array
from collections import deque
from typing import NamedTuple

from controller.decision import CdState, Decision
from controller.link import Link
from controller.report import Feedback

POINTS = 480
INTERVAL_S = 0.25
STRIP_SLOTS = 48

# A slot's y_p and label on air; what it decoded; and its lane, with its recordings and state.
_Slot = tuple[int, Feedback, int, list[int], int, list[int], CdState]
_SLOT_FIELDS = ("slot", "y_p", "label", "decoded", "lane", "stored", "state")


class Point(NamedTuple):
    time: float  # seconds since 1970
    slots: float
    bits: float
    nu: float
    r_s: float
    pu_loss: float  # NaN while unknown
    pu_loss_error: float

    @classmethod
    def of(cls, link: Link) -> "Point":
        totals = link.state.totals
        loss = (math.nan if each is None else each for each in (link.pu_loss, link.pu_loss_error))
        return cls(time.time(), totals.slots, totals.bits, link.nu, link.r_s, *loss)


_WIDTH = len(Point._fields)


class History:
    def __init__(self) -> None:
        self._values = array("d")  # flat, because a thousand links' tuples would weigh 100 MB
        self._strip: deque[_Slot] = deque(maxlen=STRIP_SLOTS)
        self.due = time.monotonic()

    def note_slot(self, link: Link, y_p: Feedback, decision: Decision) -> None:
        slot, label, lane = link.last_slot
        stored = link.state.lanes[lane].graph.stored_slots()
        self._strip.append((slot, y_p, label, decision.decoded, lane, stored, decision.state))

    def record(self, link: Link, now: float) -> None:
        del self._values[: -(POINTS - 1) * _WIDTH]
        self._values.extend(Point.of(link))
        self.due = now + INTERVAL_S

    def points(self) -> list[Point]:
        values = self._values
        return [Point(*values[at : at + _WIDTH]) for at in range(0, len(values), _WIDTH)]

    def strip(self) -> list[dict[str, object]]:
        return [dict(zip(_SLOT_FIELDS, slot, strict=True)) for slot in self._strip]
