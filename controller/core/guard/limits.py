"""The owner's limits. Each is a count and a veto, and needs no estimate.

The duty cycle and the run of failures are the SU's own doing, so they are never exceeded. The PU's
drops and throughput also go by chance, so the SU stops while there is still room for that.
"""

from typing import ClassVar, Final, NamedTuple

from controller.core.guard.meter import Meter
from controller.core.settings import Settings

HEADROOM: Final = 2.0  # standard errors of a window's value


class Limit:
    setting: ClassVar[str]
    idle_reason: ClassVar[str]

    def bound(self, settings: Settings) -> float | None:
        """The setting's value."""
        raise NotImplementedError

    def value(self, meter: Meter) -> float:
        """What the setting is a limit on."""
        raise NotImplementedError

    def forbids(self, meter: Meter, bound: float, open_orders: int) -> bool:
        """`open_orders` may each still hit a try before the slot in question."""
        raise NotImplementedError

    def is_counted(self, knows_rate: bool, settings: Settings) -> bool:
        return True


class Failures(Limit):
    setting: ClassVar[str] = "max_pu_failures"
    idle_reason: ClassVar[str] = "pu_failures"

    def bound(self, settings: Settings) -> float | None:
        return None if settings.max_pu_failures is None else float(settings.max_pu_failures)

    def value(self, meter: Meter) -> float:
        return float(meter.runs.latest_under_su)

    def forbids(self, meter: Meter, bound: float, open_orders: int) -> bool:
        return meter.runs.at_risk + open_orders >= bound


class Drops(Limit):
    setting: ClassVar[str] = "max_pu_drops"
    idle_reason: ClassVar[str] = "pu_drops"

    def bound(self, settings: Settings) -> float | None:
        return settings.max_pu_drops

    def value(self, meter: Meter) -> float:
        return meter.drop_share

    def forbids(self, meter: Meter, bound: float, open_orders: int) -> bool:
        return meter.drop_share + HEADROOM * meter.drop_share_error > bound

    def is_counted(self, knows_rate: bool, settings: Settings) -> bool:
        return settings.arq_deadline is not None


class Floor(Limit):
    setting: ClassVar[str] = "pu_floor"
    idle_reason: ClassVar[str] = "pu_floor"

    def bound(self, settings: Settings) -> float | None:
        return settings.pu_floor

    def value(self, meter: Meter) -> float:
        return meter.throughput

    def forbids(self, meter: Meter, bound: float, open_orders: int) -> bool:
        return max(meter.throughput - HEADROOM * meter.throughput_error, 0.0) < bound

    def is_counted(self, knows_rate: bool, settings: Settings) -> bool:
        return knows_rate


class Duty(Limit):
    setting: ClassVar[str] = "max_duty"
    idle_reason: ClassVar[str] = "duty"

    def bound(self, settings: Settings) -> float | None:
        return settings.max_duty

    def value(self, meter: Meter) -> float:
        return min(meter.orders / max(meter.span, 1), 1.0)

    def forbids(self, meter: Meter, bound: float, open_orders: int) -> bool:
        return bound < 1.0 and meter.orders + 1 > bound * meter.span


LIMITS: Final[list[Limit]] = [Failures(), Drops(), Floor(), Duty()]
OF_EACH_PHONE: Final = LIMITS[:2]
_WITHOUT_WINDOW: Final = LIMITS[:1]


def forbidding_limit(
    limits: list[Limit], meter: Meter, open_orders: int, settings: Settings
) -> Limit | None:
    """The first that forbids a transmission now."""
    for limit in limits if settings.has_window_limits else _WITHOUT_WINDOW:
        bound = limit.bound(settings)
        if bound is not None and limit.forbids(meter, bound, open_orders):
            return limit
    return None


def is_beyond(setting: str, value: float, bound: float) -> bool:
    return value < bound if setting == Floor.setting else value > bound


class Standing(NamedTuple):
    name: str
    limit: float | None
    value: float | None  # None if it is not counted
    forbids: bool
    exceeded: bool


def standings(
    meter: Meter, settings: Settings, *, open_orders: int, knows_rate: bool
) -> list[Standing]:
    """Of all limits, also those that are not set."""
    found = []
    for limit in LIMITS:
        bound = limit.bound(settings)
        value = limit.value(meter) if limit.is_counted(knows_rate, settings) else None
        forbids = bound is not None and limit.forbids(meter, bound, open_orders)
        exceeded = False
        if bound is not None and value is not None and meter.span == meter.window:
            exceeded = is_beyond(limit.setting, value, bound)
        found.append(Standing(limit.setting, bound, value, forbids, exceeded))
    return found
