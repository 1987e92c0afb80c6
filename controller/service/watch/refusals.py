"""Refused reports: counted, kept for the live page, and logged without flooding."""

import logging
import math
import time
from dataclasses import dataclass

RECENT_S = 10.0

log = logging.getLogger("chaindec")


@dataclass(slots=True)
class Refusals:
    count: int = 0
    cause: str = ""  # of the last one; empty once reports are taken again
    at: float = -math.inf

    @property
    def are_recent(self) -> bool:
        return time.monotonic() - self.at < RECENT_S

    def add(self, who: str, cause: str) -> None:
        if not self.are_recent:
            log.warning("%s refuses reports: %s", who, cause)
        self.count += 1
        self.cause = cause
        self.at = time.monotonic()

    def note_success(self, who: str) -> None:
        if self.cause and not self.are_recent:
            log.info("%s takes reports again", who)
            self.cause = ""
