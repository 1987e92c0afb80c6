"""Whether what a program depends on is still there."""

import time

from controller.core.errors import ControllerError

_QUIET_S = 1.0


class Watched:
    """It may take any time to appear. Once it has, an absence beyond the patience is an error."""

    def __init__(self, absence: str, patience_s: float) -> None:
        self._absence = absence
        self._patience_s = patience_s
        self._seen_at: float | None = None

    def note(self) -> None:
        self._seen_at = time.monotonic()

    def quiet_s(self) -> float:
        return float("inf") if self._seen_at is None else time.monotonic() - self._seen_at

    def complaint(self) -> str | None:
        if self._seen_at is not None and self.quiet_s() > self._patience_s:
            raise ControllerError(f"gave up after {self._patience_s:g} s: {self._absence}")
        return self._absence if self.quiet_s() > _QUIET_S else None


class Pulse:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due = time.monotonic() + seconds

    def is_due(self) -> bool:
        if (now := time.monotonic()) < self._due:
            return False
        self._due = now + self._seconds
        return True
