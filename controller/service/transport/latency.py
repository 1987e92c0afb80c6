"""How long decisions take, counted without the Prometheus library's locks, which cost time."""

from bisect import bisect_left
from itertools import accumulate
from typing import Final

from controller.service.transport.peers import Peers

_BOUNDS_S: Final = [1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.1]


class Transport:
    """HTTP or the socket."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.peers = Peers(name)
        self.seconds = 0.0
        self._counts = [0] * (len(_BOUNDS_S) + 1)

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_BOUNDS_S, seconds)] += 1
        self.seconds += seconds

    def buckets(self) -> list[tuple[str, float]]:
        """Cumulative, as a Prometheus histogram has them."""
        bounds = [*map(str, _BOUNDS_S), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True))
