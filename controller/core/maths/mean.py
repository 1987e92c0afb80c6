"""The running mean behind the link's estimates."""

from dataclasses import dataclass
from typing import Final

# Memories, in samples. Every estimate takes one of these.
SHORT: Final = 30
MEDIUM: Final = 300
LONG: Final = 3000
RECENT: Final = 20_000


@dataclass(slots=True)
class Mean:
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

    def note(self, happened: bool, memory: float) -> None:
        """For a mean that is the share of some event."""
        self.update(1.0 if happened else 0.0, memory)
