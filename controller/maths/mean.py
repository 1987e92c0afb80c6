"""The running mean behind the link's estimates."""

from msgspec import Struct

# Memories, in samples. Every estimate takes one of these.
SHORT = 30
MEDIUM = 300
LONG = 3000
RECENT = 20_000


class Mean(Struct, gc=False, array_like=True):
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
        count = self.count + 1.0
        if count >= memory:
            count = memory
        self.count = count
        self.value += (sample - self.value) / count
