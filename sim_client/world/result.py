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


_START = Point(slots=0, nu=0.0, r_s=0.0, bits=0.0, pu_bits=0.0, pu_bits_alone=0.0)


def _loss_between(start: Point, end: Point) -> float:
    alone = end.pu_bits_alone - start.pu_bits_alone
    return 1 - (end.pu_bits - start.pu_bits) / alone if alone else 0.0


@dataclass
class Result:
    points: list[Point] = field(default_factory=list)
    labels: LabelCheck = field(default_factory=LabelCheck)
    pu: Truth = field(default_factory=Truth)
    twin: Truth = field(default_factory=Truth)
    sends: int = 0
    disagreements: int = 0  # slots in which `decoded` was not what the receiver decoded
    most_signals: int = 0
    shown: tuple[float | None, float | None] = (None, None)  # the link's last loss, and its error

    @property
    def su_throughput(self) -> float:
        return self.points[-1].bits / self.points[-1].slots

    @property
    def late_throughput(self) -> float:
        """The SU's, over the last third of the run."""
        points = [_START, *self.points]
        start = points[2 * len(self.points) // 3]
        return (points[-1].bits - start.bits) / (points[-1].slots - start.slots)

    def worst_pu_loss(self, slots: int) -> float:
        """Over any stretch of about so many slots."""
        points = [_START, *self.points]
        apart = min(max(slots // points[1].slots, 1), len(self.points))
        return max(map(_loss_between, points, points[apart:]))

    def pu_loss_between(self, first_slot: int, last_slot: int) -> float:
        """Between the points that are nearest to those slots."""
        points = [_START, *self.points]
        start = min(points, key=lambda point: abs(point.slots - first_slot))
        end = min(points, key=lambda point: abs(point.slots - last_slot))
        return _loss_between(start, end)

    @property
    def pu_loss(self) -> float:
        """In bits, against a twin that had the very same fades to itself."""
        return _loss_between(_START, self.points[-1])


def together(results: Sequence[Result]) -> Result:
    """Several links as one: their bits and counts summed, and their ν and R_s averaged."""
    if len(results) == 1:
        return results[0]
    points = [
        moment[0]._replace(
            nu=fmean(point.nu for point in moment),
            r_s=fmean(point.r_s for point in moment),
            bits=sum([point.bits for point in moment], 0.0),
        )
        for moment in zip(*(result.points for result in results), strict=True)
    ]
    labels = LabelCheck(
        bits=points[-1].bits,
        false_claims=sum(result.labels.false_claims for result in results),
        label_errors=sum(result.labels.label_errors for result in results),
    )
    sends = sum(result.sends for result in results)
    return Result(points, labels, results[0].pu, results[0].twin, sends)
