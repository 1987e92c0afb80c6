"""Tells the log and the trace of each change of a link's status."""

import asyncio
import logging
import time

from controller.service.registry import Registry
from controller.service.watch.refusals import RECENT_S
from controller.service.watch.status import status_of

_INTERVAL_S = 0.5

log = logging.getLogger("chaindec")


class StatusLog:
    """It looks only at links on which something has happened lately, since most may be idle."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._watched: dict[str, float] = {}  # until when
        self._traced: dict[str, str] = {}
        self._logged: dict[str, str] = {}

    async def keep_looking(self) -> None:
        while True:
            await asyncio.sleep(_INTERVAL_S)
            await self.look()

    async def look(self) -> None:
        registry = self._registry
        now = time.monotonic()
        for name in registry.stirred:
            entry = registry.entries.get(name)
            self._watched[name] = now + (entry.patience_s if entry else 0.0) + RECENT_S + 1
        registry.stirred.clear()
        for name, until in list(self._watched.items()):
            if entry := registry.entries.get(name):
                self._tell(name)
            else:
                self._traced.pop(name, None)
                self._logged.pop(name, None)
            is_used = entry and (entry.link.core.slots() or entry.refusals.count)
            if until < now or not is_used:
                del self._watched[name]
            await asyncio.sleep(0)

    def _tell(self, name: str) -> None:
        status = status_of(self._registry.entries[name], self._registry)
        old = self._traced.get(name, "Starting")
        new = status.state
        if new == old:
            return
        self._traced[name] = new
        self._registry.trace(name, "status", old=old, new=new, ok=status.ok, advice=status.advice)
        logged = self._logged.get(name, "Starting")
        if new not in (logged, "Resting"):  # quiet periods come every few seconds
            self._logged[name] = new
            level = logging.INFO if status.ok else logging.WARNING
            log.log(level, "link %s went from %s to %s. %s", name, logged, new, status.advice)
