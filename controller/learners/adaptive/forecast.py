"""Forecasts a capacity from its past samples, by linear prediction learned with SGD.

How much a sample says depends on its age, so each octave of age has its own weights and its own
error. If fades do not last, the weights stay at 0 and the forecast is the mean.
"""

from dataclasses import dataclass, field
from math import exp, log, log1p

from controller.units import OCTAVES, clip

MEMORY = 500  # samples
RECENT = 10  # samples
STEP = 0.02
OUTLIER = 4.0  # mean errors; bounds what one absurd sample can do
SCALE_PER_ERROR = 1.0 / log(4)  # of a logistic distribution, for its mean absolute error
LEAST_SCALE = 0.01  # bit/s/Hz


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
class Forecast:
    mean: float = 0.0
    recent: float = 0.0
    deviation: float = 0.0  # from the mean
    samples: int = 0
    # By age: the weights of the latest sample and of the recent ones, the mean error, the count.
    by_age: list[tuple[float, float, float, int]] = field(
        default_factory=lambda: [(0.0, 0.0, 0.0, 0)] * OCTAVES
    )

    def predict(self, latest: float, age: int) -> tuple[float, float, float]:
        """The bits to expect at the best rate; then a logistic distribution's centre and scale."""
        of_latest, of_recent, error, count = self.by_age[age]
        mean = self.mean
        centre = mean + of_latest * (latest - mean) + of_recent * (self.recent - mean)
        scale = (error if count else self.deviation) * SCALE_PER_ERROR + LEAST_SCALE
        return best_bits(centre, scale), centre, scale

    def usual_bits(self) -> float:
        return best_bits(self.mean, self.deviation * SCALE_PER_ERROR + LEAST_SCALE)

    def learn(self, latest: float, age: int, sample: float) -> None:
        if not self.samples:
            self.mean = self.recent = latest = sample
            self.deviation = sample / 3
        self.samples += self.samples < MEMORY
        limit = OUTLIER * (self.deviation + LEAST_SCALE)
        sample = clip(sample, self.recent - limit, self.recent + limit)

        of_latest, of_recent, usual, count = self.by_age[age]
        x, y = latest - self.mean, self.recent - self.mean
        error = sample - self.mean - of_latest * x - of_recent * y
        step = STEP * error / (x * x + y * y + limit * limit / 4)  # normalised LMS
        usual = usual if count else self.deviation
        usual += (abs(error) - usual) / (count + 3)
        count += count < MEMORY
        self.by_age[age] = of_latest + step * x, of_recent + step * y, usual, count

        self.recent += (sample - self.recent) / min(self.samples, RECENT)
        self.deviation += (abs(sample - self.mean) - self.deviation) / (self.samples + 2)
        self.mean += (sample - self.mean) / self.samples
