"""The owner's limits. Each is a count and a veto, and needs no estimate.

The SU never sends while a limit is broken, nor so as to break the duty cycle.
"""

from typing import ClassVar, NamedTuple

from controller.config import LinkConfig
from controller.pu.meter import Meter


class Limit:
    setting: ClassVar[str]
    idle_reason: ClassVar[str]

    def value(self, meter: Meter) -> float:
        """What the setting is a limit on."""
        raise NotImplementedError

    def forbids(self, meter: Meter, bound: float) -> bool:
        raise NotImplementedError


class Failures(Limit):
    setting = "max_pu_failures"
    idle_reason = "pu_failures"

    def value(self, meter: Meter) -> float:
        return meter.runs.under_su

    def forbids(self, meter: Meter, bound: float) -> bool:
        return meter.runs.under_su >= bound


class Drops(Limit):
    setting = "max_pu_drops"
    idle_reason = "pu_drops"

    def value(self, meter: Meter) -> float:
        return meter.drop_share

    def forbids(self, meter: Meter, bound: float) -> bool:
        return meter.drop_share > bound


class Floor(Limit):
    setting = "pu_floor"
    idle_reason = "pu_floor"

    def value(self, meter: Meter) -> float:
        return meter.throughput

    def forbids(self, meter: Meter, bound: float) -> bool:
        return meter.throughput < bound


class Duty(Limit):
    setting = "max_duty"
    idle_reason = "duty"

    def value(self, meter: Meter) -> float:
        return min(meter.orders / max(meter.span, 1), 1.0)

    def forbids(self, meter: Meter, bound: float) -> bool:
        return bound < 1.0 and meter.orders + 1 > bound * meter.span


LIMITS = (Failures(), Drops(), Floor(), Duty())


def broken_limit(meter: Meter, config: LinkConfig) -> Limit | None:
    """The first that forbids a transmission now."""
    for limit in LIMITS if config.has_window_limits else LIMITS[:1]:
        bound = getattr(config, limit.setting)
        if bound is not None and limit.forbids(meter, bound):
            return limit
    return None


class Standing(NamedTuple):
    name: str
    limit: float | None
    value: float
    forbids: bool


def standings(meter: Meter, config: LinkConfig) -> list[Standing]:
    """Of all limits, also those that are not set."""
    found = []
    for limit in LIMITS:
        bound = getattr(config, limit.setting)
        forbids = bound is not None and limit.forbids(meter, bound)
        found.append(Standing(limit.setting, bound, limit.value(meter), forbids))
    return found
