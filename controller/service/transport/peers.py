"""Bounds the open connections, so that peers can never use up the descriptors."""

import asyncio
import logging
import resource
import time
from collections import Counter, OrderedDict
from typing import Final

_MOST_CONNECTIONS: Final = 4096
_SPARE_DESCRIPTORS: Final = 64
_LOG_EVERY_S: Final = 60

log = logging.getLogger("chaindec")


def connection_limit() -> int:
    """A third of the descriptors each for HTTP and the socket. The rest is for files and bursts."""
    descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if descriptors == resource.RLIM_INFINITY:
        return _MOST_CONNECTIONS
    return max(min((descriptors - _SPARE_DESCRIPTORS) // 3, _MOST_CONNECTIONS), 4)


class Peers:
    """One listener's connections. A newcomer always gets in, at the cost of the quietest."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._limit = connection_limit()
        self._unheard: OrderedDict[asyncio.Transport, None] = OrderedDict()  # oldest first
        self._heard: OrderedDict[asyncio.Transport, None] = OrderedDict()  # longest silent first
        self._quiet_until = 0.0
        self.closed: Counter[str] = Counter(crowded=0, slow=0, too_large=0)

    def __len__(self) -> int:
        return len(self._unheard) + len(self._heard)

    def admit(self, peer: asyncio.Transport) -> None:
        if len(self) >= self._limit:
            # Newcomers keep some room, or two would evict each other before either could speak.
            crowd = self._unheard if len(self._unheard) > self._limit // 8 else self._heard
            self.expel(next(iter(crowd)), "crowded")
        self._unheard[peer] = None

    def hear(self, peer: asyncio.Transport) -> None:
        """It sent a whole request."""
        if peer in self._heard:
            self._heard.move_to_end(peer)
        elif peer in self._unheard:
            self._heard[peer] = self._unheard.pop(peer)

    def expel(self, peer: asyncio.Transport, reason: str) -> None:
        self.forget(peer)
        peer.abort()
        self.closed[reason] += 1
        if (now := time.monotonic()) > self._quiet_until:
            self._quiet_until = now + _LOG_EVERY_S
            log.warning("closing %s connections; so far: %s", self._name, dict(+self.closed))

    def forget(self, peer: asyncio.Transport) -> None:
        self._unheard.pop(peer, None)
        self._heard.pop(peer, None)
