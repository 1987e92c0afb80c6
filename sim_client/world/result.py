"""The score of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from sim_client.world.labels import LabelCheck
from sim_client.world.primary import Truth


class Point(NamedTuple):
    """ν after `slots` slots, R_s on average since the last point, and the running totals."""

    slots: int
    nu: float
    r_s: float
    bits: float
    pu_bits: float
    pu_bits_alone: float


def _loss_between(start: Point, end: Point) -> float:
    alone = end.pu_bits_alone - start.pu_bits_alone
    return 1 - (end.pu_bits - start.pu_bits) / alone if alone else 0.0


@dataclass
class Result:
    trace: list[Point] = field(default_factory=list)
    ledger: LabelCheck = field(default_factory=LabelCheck)
    pu: Truth = field(default_factory=Truth)
    twin: Truth = field(default_factory=Truth)
    sends: int = 0
    disagreements: int = 0  # slots in which `decoded` was not what the receiver decoded
    most_signals: int = 0
    shown: tuple[float | None, float | None] = (None, None)  # the link's last loss, and its error

    @property
    def su_throughput(self) -> float:
        return self.trace[-1].bits / self.trace[-1].slots

    @property
    def late_throughput(self) -> float:
        """The SU's, over the last third of the run."""
        points = [Point(0, 0, 0, 0, 0, 0), *self.trace]
        start = points[2 * len(self.trace) // 3]
        return (points[-1].bits - start.bits) / (points[-1].slots - start.slots)

    def worst_pu_loss(self, slots: int) -> float:
        """Over any stretch of about so many slots."""
        points = [Point(0, 0, 0, 0, 0, 0), *self.trace]
        apart = min(max(slots // points[1].slots, 1), len(self.trace))
        return max(map(_loss_between, points, points[apart:]))

    def pu_loss_between(self, first_slot: int, last_slot: int) -> float:
        """Between the points of the trace that are nearest to those slots."""
        points = [Point(0, 0, 0, 0, 0, 0), *self.trace]
        start = min(points, key=lambda point: abs(point.slots - first_slot))
        end = min(points, key=lambda point: abs(point.slots - last_slot))
        return _loss_between(start, end)

    @property
    def pu_loss(self) -> float:
        """In bits, against a twin that had the very same fades to itself."""
        end = self.trace[-1]
        return 1 - end.pu_bits / end.pu_bits_alone if end.pu_bits_alone else 0.0


def together(results: Sequence[Result]) -> Result:
    """Several links as one: their bits and counts summed, and their ν and R_s averaged."""
    if len(results) == 1:
        return results[0]
    trace = [
        points[0]._replace(
            nu=fmean(point.nu for point in points),
            r_s=fmean(point.r_s for point in points),
            bits=sum([point.bits for point in points], 0.0),
        )
        for points in zip(*(result.trace for result in results), strict=True)
    ]
    ledger = LabelCheck(
        bits=trace[-1].bits,
        false_claims=sum(result.ledger.false_claims for result in results),
        label_errors=sum(result.ledger.label_errors for result in results),
    )
    sends = sum(result.sends for result in results)
    return Result(trace, ledger, results[0].pu, results[0].twin, sends)
