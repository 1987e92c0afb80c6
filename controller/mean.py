"""The running mean behind the link's estimates."""

from msgspec import Struct


class Mean(Struct, gc=False):
    """The plain mean until it has `memory` samples, and an exponential one from then on.

    A first `value` counts as a prior, worth `count` samples.

    >>> mean = Mean()
    >>> for sample in (1.0, 3.0, 8.0):
    ...     mean.update(sample, memory=2)
    >>> mean.value
    5.0
    """

    value: float = 0.0
    count: float = 0.0

    def update(self, sample: float, memory: float) -> None:
        if self.count < memory:
            self.count += 1.0
        self.value += (sample - self.value) / self.count
