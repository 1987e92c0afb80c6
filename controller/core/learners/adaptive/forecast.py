"""Forecasts a capacity from its past samples, by linear prediction learned with SGD.

How much a sample says depends on its age, so each octave of age has its own weights and its own
error. If fades do not last, the weights stay at 0 and the forecast is the mean.
"""

from dataclasses import dataclass, field
from math import exp, log, log1p
from typing import Final

from controller.core.maths.mean import MEDIUM, SHORT, Mean
from controller.core.maths.units import OCTAVES, clip

STEP: Final = 0.08
OUTLIER: Final = 4.0  # mean errors; bounds what one absurd sample can do
SCALE_PER_ERROR: Final = 1.0 / log(4)  # of a logistic distribution, for its mean absolute error
RESOLUTION: Final = 0.01  # bit/s/Hz


def best_bits(centre: float, scale: float) -> float:
    """The maximum of R · logistic((centre − R) / scale), which lies at R = that + scale.

    It is scale · W(e^(centre / scale − 1)), with Winitzki's formula for Lambert's W.

    >>> round(best_bits(4.0, 1.0), 1)
    2.2
    """
    exponent = centre / scale - 1.0
    soft = exponent if exponent > 30.0 else log1p(exp(exponent))
    return scale * soft * (1.0 - log1p(soft) / (2.0 + soft))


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
        """The centre and the scale of a logistic distribution."""
        weights = self.by_age[age]
        mean = self.mean.value
        shift = weights.of_latest * (latest - mean) + weights.of_recent * (self.recent.value - mean)
        error = weights.error if weights.error.count else self.deviation
        return mean + shift, error.value * SCALE_PER_ERROR + RESOLUTION

    def lasts(self) -> bool:
        """Whether a fresh sample halves the error, which mere noise in the samples never does."""
        error = self.by_age[0].error
        return error.count > SHORT and 2.0 * error.value < self.deviation.value

    def usual_bits(self) -> float:
        return best_bits(self.mean.value, self.deviation.value * SCALE_PER_ERROR + RESOLUTION)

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
