"""Keeps the core awake while reports flow: waking it can take longer than a slot."""

import asyncio
import time

_LINGER_S = 0.1


class BusyPoll:
    def __init__(self) -> None:
        self._until = 0.0
        self._spinning = False

    def stay_awake(self) -> None:
        self._until = time.monotonic() + _LINGER_S
        if not self._spinning:
            self._spin()

    def _spin(self) -> None:
        # With a callback always ready, the loop polls its sockets instead of sleeping on them.
        self._spinning = time.monotonic() < self._until
        if self._spinning:
            asyncio.get_running_loop().call_soon(self._spin)
