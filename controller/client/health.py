"""Whether a client is being served: counters for a program, and a log for a person."""

import logging
import math
import time
from dataclasses import dataclass, field

log = logging.getLogger("chaindec.client")
_QUIET_S = 10.0  # for which a cause that comes and goes is counted, but not logged again


@dataclass
class Health:
    cause: str | None = None  # why the client is not being served; None while it is
    outages: int = 0
    decisions: int = 0  # the controller's, handed to the radio
    fallbacks: int = 0
    resyncs: int = 0
    refused_reports: int = 0
    unsent_reports: int = 0  # the controller was away, or the report came too late
    _name: str = field(default="", repr=False)
    _logged: tuple[str, float] = field(default=("", -math.inf), repr=False)
    _announced: bool = field(default=False, repr=False)

    @property
    def served(self) -> bool:
        return self.cause is None

    def fail(self, cause: str) -> None:
        is_new = self.cause is None
        if is_new:
            self.outages += 1
        self.cause = cause
        if not self._announced:
            last_cause, logged_at = self._logged
            if cause != last_cause or time.monotonic() - logged_at > _QUIET_S:
                log.warning("%s is not being served, so the radio idles: %s", self._name, cause)
                self._logged = (cause, time.monotonic())
                self._announced = True

    def recover(self) -> None:
        if self._announced:
            log.warning("%s is served again; the last fault was: %s", self._name, self.cause)
        self.cause = None
        self._announced = False
