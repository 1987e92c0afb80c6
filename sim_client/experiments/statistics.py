"""Confidence intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from sim_client.world.result import Result

BATCHES = 20


class Interval(NamedTuple):
    value: float
    margin: float  # half the interval's width


def of_samples(samples: NDArray[np.float64], confidence: float = 0.99) -> Interval:
    """Student's interval for the mean of independent samples."""
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    return Interval(
        float(samples.mean()), float(stdtrit(len(samples) - 1, (1 + confidence) / 2) * error)
    )


def throughput(result: Result) -> Interval:
    """From one run, by batch means: batches far longer than a chain are nearly independent."""
    ends = result.points[:: -(len(result.points) // BATCHES)][::-1]
    bits = np.diff([0.0, *(point.bits for point in ends)])
    slots = np.diff([0, *(point.slots for point in ends)])
    return Interval(result.su_throughput, of_samples(bits / slots).margin)


def with_margin(samples: Sequence[float], unit: float = 1.0, digits: int = 3) -> str:
    """The mean of the seeds with its 95% interval, as multiples of the unit."""
    mean, margin = of_samples(np.array(samples) / unit, 0.95)
    return f"{mean:.{digits}f} ± {margin:.{digits}f}"


def loss_cell(losses: Sequence[float], budget: float) -> str:
    return f"{with_margin(losses, budget, 2)} ({max(losses) / budget:.2f})"


def column(rows: Sequence[Mapping[str, Any]], key: str) -> list[Any]:
    return [row[key] for row in rows]
