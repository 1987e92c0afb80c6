"""Cuts a link's time into stretches, so that a fault spoils only its own."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from controller.core.settings import Settings
from controller.trace.phones import PhoneRecords
from controller.trace.signs import Signs
from controller.trace.tally import Tally

Verdict = Literal["over", "unknown", "at", "within"]

# A troubled stretch ends after so long without a fault. The second keeps their number small.
_CALM_S = 1.0
_CALM_SHARE = 0.002  # of the time so far
_HINDSIGHT_S = 60.0  # for which a fault may have gone on before it was noticed


class Fault(NamedTuple):
    verdict: Verdict
    reason: str


DAMAGED = Fault("unknown", "a part of the record is damaged or missing")
BREAKS_OFF = Fault("unknown", "the record breaks off, and nothing shows what came after")
BEGINS_LATE = Fault("unknown", "the radio was already sending before the record begins")
UNORDERED = Fault("unknown", "the radio transmitted without an order")
SHARED = Fault("unknown", "another radio was sending beside the same owner")
HOLES = (DAMAGED, BREAKS_OFF, BEGINS_LATE, UNORDERED)  # these cast doubt even on a plain count


@dataclass(eq=False)
class Stretch:
    start: float
    end: float
    period: "Period | None" = None  # None while it holds no slot
    tally: Tally = field(default_factory=Tally)
    is_silenced: bool = False
    faults: list[Fault] = field(default_factory=list)

    def add_fault(self, fault: Fault) -> None:
        if fault not in self.faults:
            self.faults.append(fault)


@dataclass(eq=False)
class Period:
    """The time from one change of settings to the next. The budget holds for its mean."""

    settings: Settings
    signs: Signs
    phones: PhoneRecords = field(default_factory=PhoneRecords)
    stretches: list[Stretch] = field(default_factory=list)

    def is_quiet(self, tally: Tally) -> bool:
        """Orders from just before may still go on air. They were charged to their own time."""
        return not tally.orders and tally.sent <= self.settings.lanes

    def is_judged(self, stretch: Stretch) -> bool:
        """A silence is left out, since it must not thin out the loss before it."""
        return not (stretch.is_silenced and self.is_quiet(stretch.tally))


class Timeline:
    def __init__(self) -> None:
        self.stretches: list[Stretch] = []
        self.periods: list[Period] = []
        self._open: Stretch | None = None
        self._calm_at = 0.0
        self._seconds = 0.0

    @property
    def is_troubled(self) -> bool:
        return self._open is not None and bool(self._open.faults)

    def period_under(self, settings: Settings) -> Period:
        """The latest, unless its settings were others. A seed changes no promise."""
        settings = replace(settings, seed=None)
        if not self.periods or self.periods[-1].settings != settings:
            self.periods.append(Period(settings, Signs(settings)))
        return self.periods[-1]

    def add(self, part: Tally, period: Period, *, is_silenced: bool) -> None:
        if self._open is None or (self.is_troubled and part.start > self._calm_at):
            self._open = self._begin(part.start)
        stretch = self._open
        if stretch.period is None:
            stretch.period = period
            stretch.is_silenced = is_silenced
            period.stretches.append(stretch)
        stretch.tally.add(part)
        self._seconds += part.seconds
        stretch.end = max(stretch.end, part.end)

    def cut(self) -> None:
        self._open = None

    def add_pause(self, start: float, end: float) -> None:
        self.stretches.append(Stretch(start, end))
        self.cut()

    def add_fault(self, fault: Fault, start: float, end: float) -> None:
        if self._open is None or not self._open.faults:
            self._open = self._begin(start)
        self._open.add_fault(fault)
        self._open.end = max(self._open.end, end)
        self._calm_at = end + max(_CALM_S, _CALM_SHARE * self._seconds)

    def add_past_fault(self, fault: Fault, noticed: float) -> None:
        """Nothing tells when it began."""
        for stretch in reversed(self.stretches):
            if stretch.end < noticed - _HINDSIGHT_S:
                break
            if stretch.period is not None:
                stretch.add_fault(fault)
        self.cut()

    def _begin(self, start: float) -> Stretch:
        self.stretches.append(Stretch(start, start))
        return self.stretches[-1]
