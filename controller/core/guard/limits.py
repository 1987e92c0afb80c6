"""The owner's limits. Each is a count and a veto, and needs no estimate.

The SU never sends while a limit is broken, nor so as to break the duty cycle.
"""

from typing import ClassVar, Final, NamedTuple

from controller.core.guard.meter import Meter
from controller.core.settings import Settings


class Limit:
    setting: ClassVar[str]
    idle_reason: ClassVar[str]

    def bound(self, settings: Settings) -> float | None:
        """The setting's value."""
        raise NotImplementedError

    def value(self, meter: Meter) -> float:
        """What the setting is a limit on."""
        raise NotImplementedError

    def forbids(self, meter: Meter, bound: float) -> bool:
        raise NotImplementedError


class Failures(Limit):
    setting: ClassVar[str] = "max_pu_failures"
    idle_reason: ClassVar[str] = "pu_failures"

    def bound(self, settings: Settings) -> float | None:
        return None if settings.max_pu_failures is None else float(settings.max_pu_failures)

    def value(self, meter: Meter) -> float:
        return float(meter.runs.under_su)

    def forbids(self, meter: Meter, bound: float) -> bool:
        return meter.runs.under_su >= bound


class Drops(Limit):
    setting: ClassVar[str] = "max_pu_drops"
    idle_reason: ClassVar[str] = "pu_drops"

    def bound(self, settings: Settings) -> float | None:
        return settings.max_pu_drops

    def value(self, meter: Meter) -> float:
        return meter.drop_share

    def forbids(self, meter: Meter, bound: float) -> bool:
        return meter.drop_share > bound


class Floor(Limit):
    setting: ClassVar[str] = "pu_floor"
    idle_reason: ClassVar[str] = "pu_floor"

    def bound(self, settings: Settings) -> float | None:
        return settings.pu_floor

    def value(self, meter: Meter) -> float:
        return meter.throughput

    def forbids(self, meter: Meter, bound: float) -> bool:
        return meter.throughput < bound


class Duty(Limit):
    setting: ClassVar[str] = "max_duty"
    idle_reason: ClassVar[str] = "duty"

    def bound(self, settings: Settings) -> float | None:
        return settings.max_duty

    def value(self, meter: Meter) -> float:
        return min(meter.orders / max(meter.span, 1), 1.0)

    def forbids(self, meter: Meter, bound: float) -> bool:
        return bound < 1.0 and meter.orders + 1 > bound * meter.span


LIMITS: Final[list[Limit]] = [Failures(), Drops(), Floor(), Duty()]
OF_EACH_PHONE: Final = LIMITS[:2]
_WITHOUT_WINDOW: Final = LIMITS[:1]


def broken_limit(limits: list[Limit], meter: Meter, settings: Settings) -> Limit | None:
    """The first that forbids a transmission now."""
    for limit in limits if settings.has_window_limits else _WITHOUT_WINDOW:
        bound = limit.bound(settings)
        if bound is not None and limit.forbids(meter, bound):
            return limit
    return None


class Standing(NamedTuple):
    name: str
    limit: float | None
    value: float
    forbids: bool


def standings(meter: Meter, settings: Settings) -> list[Standing]:
    """Of all limits, also those that are not set."""
    found = []
    for limit in LIMITS:
        bound = limit.bound(settings)
        forbids = bound is not None and limit.forbids(meter, bound)
        found.append(Standing(limit.setting, bound, limit.value(meter), forbids))
    return found
