"""Which slots a PU without grants is known to leave empty, and whether those are free to use."""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.absence import Absence
from controller.core.guard.deferral import Deferral
from controller.core.guard.frame import Frame
from controller.core.guard.records import Try
from controller.core.settings import Settings

# After the PU has sent in a slot that was taken for free, it must make so many tries before such
# slots are believed again. That bounds what they can cost it to about 0.5%.
TRIES_TO_TRUST: Final = 200
MOST_TOLL: Final = 0.5  # of the budget, that deferral after free slots may take


@dataclass(slots=True)
class Vacancy:
    frame: Frame = field(default_factory=Frame)
    absence: Absence = field(default_factory=Absence)
    deferral: Deferral = field(default_factory=Deferral)

    def is_vacant(self, slot: int) -> bool:
        return self.absence.is_gone or self.frame.is_empty(slot)

    def is_free(self, slot: int, settings: Settings) -> bool:
        """Whether a vacant slot is. It is not, if using it may keep the PU from starting."""
        if self.absence.is_gone or not settings.fears_reaction:
            return True
        if self.frame.is_empty(slot + 1):
            return not self.deferral.may_sense
        return self.deferral.needs_probes or self.deferral.upper < MOST_TOLL * settings.max_pu_loss

    def starts_after(self, slot: int) -> float:
        """The chance that the PU begins in the next slot, if this one is empty and left alone."""
        return 0.0 if self.is_vacant(slot + 1) else self.deferral.starts.value

    def on_slot(self, slot: int, tried: Try, settings: Settings) -> bool:
        """Return whether a new frame has just been found."""
        self.deferral.on_slot(tried)
        if tried.feedback == "idle":
            self.absence.on_pause()
            return self.frame.on_pause()
        tries_to_trust = TRIES_TO_TRUST * settings.lanes  # so many orders cannot be recalled
        self.frame.on_try(slot, tries_to_trust=tries_to_trust)
        self.absence.on_try(tries_to_trust=tries_to_trust)
        return False
