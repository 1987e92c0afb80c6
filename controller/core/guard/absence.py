"""Tells when the PU has left, by a timeout with exponential backoff."""

from dataclasses import dataclass
from typing import Final

from controller.core.guard.timetable import slots_in
from controller.core.settings import Settings

GONE_AFTER_S: Final = 5.0  # or after `pu_recovery_s`, since a PU may be backing off until then
# However long the PU has been silent, one that senses the channel finds it free for so many
# slots in every so many.
GAP_SLOTS: Final = 24
GAP_EVERY: Final = 500


def first_timeout(settings: Settings) -> int:
    return slots_in(max(GONE_AFTER_S, settings.pu_recovery_s), settings)


@dataclass(slots=True)
class Absence:
    pause: int = 0  # slots since the PU last sent
    is_gone: bool = False
    # Once it has come back, it must stay away for twice as long, until it has made so many tries.
    timeout: int = 0  # slots
    tries_owed: int = 0

    @property
    def is_gap(self) -> bool:
        return self.pause % GAP_EVERY >= GAP_EVERY - GAP_SLOTS

    def on_try(self, *, tries_to_trust: int) -> None:
        if self.is_gone:
            self.timeout = 2 * self.pause
            self.tries_owed = tries_to_trust
        elif self.tries_owed:
            self.tries_owed -= 1
        self.is_gone = False
        self.pause = 0

    def on_pause(self) -> None:
        self.pause += 1

    def review(self, settings: Settings) -> None:
        timeout = first_timeout(settings)
        if self.tries_owed:
            timeout = max(timeout, self.timeout)
        self.is_gone = self.pause >= timeout
