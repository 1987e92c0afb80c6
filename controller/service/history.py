"""A link's recent past, for the live page. It is kept in memory only."""

import math
from array import array

from controller.link import Link

COLUMNS = ("slots", "bits", "nu", "r_s", "pu_loss")
POINTS = 480
INTERVAL_S = 0.25


class History:
    def __init__(self) -> None:
        self._values = array("d")  # flat, because a thousand links' tuples would weigh 100 MB
        self.due = -math.inf

    def record(self, link: Link, now: float) -> None:
        totals, loss = link.state.totals, link.pu_loss
        del self._values[: -(POINTS - 1) * len(COLUMNS)]
        self._values.extend(
            (totals.slots, totals.bits, link.nu, link.r_s, math.nan if loss is None else loss)
        )
        self.due = now + INTERVAL_S

    def columns(self) -> dict[str, list[float | None]]:
        return {
            name: [None if math.isnan(v) else v for v in self._values[index :: len(COLUMNS)]]
            for index, name in enumerate(COLUMNS)
        }
