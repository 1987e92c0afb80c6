"""Forecasts a capacity from its past samples, by linear prediction learned with SGD.

How much a sample says depends on its age, so each octave of age has its own weights and its own
error. If fades do not last, the weights stay at 0 and the forecast is the mean.

The error has a Gumbel distribution, as the logarithm of a Rayleigh fade's power has. Its long tail
is on the low side, so a symmetric one would put the best rate too low.
"""

from dataclasses import dataclass, field
from math import exp, log1p
from typing import Final

from controller.core.maths.mean import MEDIUM, SHORT, Mean
from controller.core.maths.units import OCTAVES, clip

STEP: Final = 0.08
OUTLIER: Final = 4.0  # mean errors; bounds what one absurd sample can do
# Of a Gumbel distribution: its scale for its mean absolute error, and its mode above its mean.
SCALE_PER_ERROR: Final = 1.0175
MODE_PER_SCALE: Final = 0.5772
RESOLUTION: Final = 0.01  # bit/s/Hz


def survival(rate: float, mode: float, scale: float) -> float:
    """The chance that the capacity is above this rate."""
    excess = (rate - mode) / scale
    return exp(-exp(excess)) if excess < 2.0 else 0.0


def best_rate(mode: float, scale: float) -> float:
    """Where the expected bits peak: at scale · W(e^(mode / scale)), by Winitzki's formula for W.

    >>> round(best_rate(4.0, 1.0), 1)
    2.9
    """
    exponent = mode / scale
    soft = exponent if exponent > 30.0 else log1p(exp(exponent))
    return scale * soft * (1.0 - log1p(soft) / (2.0 + soft))


def best_bits(mode: float, scale: float) -> float:
    rate = best_rate(mode, scale)
    return rate * exp(-scale / rate) if rate > 0.0 else 0.0


@dataclass(slots=True)
class Weights:
    of_latest: float = 0.0
    of_recent: float = 0.0
    error: Mean = field(default_factory=Mean)


@dataclass(slots=True)
class Forecast:
    mean: Mean = field(default_factory=Mean)
    recent: Mean = field(default_factory=Mean)
    deviation: Mean = field(default_factory=Mean)  # from the mean
    by_age: list[Weights] = field(default_factory=lambda: [Weights() for _ in range(OCTAVES)])

    def predict(self, latest: float, age: int) -> tuple[float, float]:
        """The mode and the scale."""
        weights = self.by_age[age]
        mean = self.mean.value
        shift = weights.of_latest * (latest - mean) + weights.of_recent * (self.recent.value - mean)
        error = weights.error if weights.error.count else self.deviation
        return _gumbel(mean + shift, error.value)

    def lasts(self) -> bool:
        """Whether a fresh sample halves the error, which mere noise in the samples never does."""
        error = self.by_age[0].error
        return error.count > SHORT and 2.0 * error.value < self.deviation.value

    def usual_bits(self) -> float:
        mode, scale = _gumbel(self.mean.value, self.deviation.value)
        return best_bits(mode, scale)

    def learn(self, latest: float, age: int, sample: float) -> None:
        if not self.mean.count:
            latest = sample
            self.mean.value = sample
            self.recent.value = sample
            self.deviation = Mean(sample / 3, count=2.0)
        mean = self.mean.value
        recent = self.recent.value
        weights = self.by_age[age]
        limit = OUTLIER * (self.deviation.value + RESOLUTION)
        sample = clip(sample, recent - limit, recent + limit)
        x = latest - mean
        y = recent - mean
        error = sample - mean - weights.of_latest * x - weights.of_recent * y
        step = STEP * error / (x * x + y * y + limit * limit / 4)  # normalised LMS
        weights.of_latest += step * x
        weights.of_recent += step * y
        if not weights.error.count:
            weights.error = Mean(self.deviation.value, count=2.0)
        weights.error.update(abs(error), MEDIUM)
        self.recent.update(sample, SHORT)
        self.deviation.update(abs(sample - mean), MEDIUM)
        self.mean.update(sample, MEDIUM)


def _gumbel(mean: float, error: float) -> tuple[float, float]:
    scale = error * SCALE_PER_ERROR + RESOLUTION
    return mean + MODE_PER_SCALE * scale, scale
