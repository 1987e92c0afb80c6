"""What the slots themselves say of the PU, to hold against the operator's word."""

from collections import deque
from math import sqrt

from controller.core.maths.mean import RECENT, Mean
from controller.core.settings import Settings
from controller.trace.lines import GrantPart, Line
from controller.trace.tally import Tally

_MOST_PHONES = 1024  # whose rates are kept
_SHOWN_AT = 4.0  # standard errors
# A radio keeps its pace from one second to the next. A simulator that runs flat out does not.
_STEADY = 0.01  # the most by which two seconds' slots differ, as a share
_MOSTLY = 0.8
_FEWEST_SECONDS = 8


class PauseTest:
    """Whether the PU pauses more often after something happens, by a one-sided score test."""

    def __init__(self, least_effect: float) -> None:
        self._least_effect = least_effect  # on the chance of a pause
        self._pauses = Mean()
        self._score = 0.0
        self._weight = 0.0
        # A chance may be lopsided, so either estimate of the score's variance may be too small.
        self._expected_variance = 0.0
        self._observed_variance = 0.0

    @property
    def is_shown(self) -> bool:
        error = sqrt(max(self._expected_variance, self._observed_variance))
        return self._score > max(_SHOWN_AT * error, self._least_effect * self._weight)

    def take(self, *, chance: float, happened: bool, then_paused: bool) -> None:
        if not 0.0 < chance < 1.0:
            return
        self._pauses.note(then_paused, RECENT)
        surprise = (1.0 if then_paused else 0.0) - self._pauses.value
        score = ((1.0 if happened else 0.0) - chance) * surprise
        self._score += score
        self._weight += chance * (1.0 - chance)
        self._expected_variance += chance * (1.0 - chance) * surprise * surprise
        self._observed_variance += score * score


class Signs:
    def __init__(self, settings: Settings) -> None:
        self.has_rate = settings.pu_rate is not None
        self.rate_varies = False
        self._rates: dict[int | None, float] = {}  # the latest, by phone
        self._tests_pauses = not settings.pu_recovery_s
        self._coins = deque[tuple[float, bool]](maxlen=settings.lanes + 2)  # chance, and fall
        self._nacks = Mean()
        self._defers = PauseTest(least_effect=0.005)
        self._backs_off = PauseTest(least_effect=0.05)  # no coin decides a NACK, so it takes more
        self._seconds = 0
        self._slots_before = 0  # in the last second
        self._steady_seconds = 0
        self._steady = Tally()

    @property
    def pauses(self) -> bool:
        """After a transmission, or after a NACK."""
        return self._defers.is_shown or self._backs_off.is_shown

    @property
    def slot_ms(self) -> float | None:
        """By the clock, if the reports came at a steady pace."""
        if self._steady_seconds < max(_FEWEST_SECONDS, _MOSTLY * self._seconds):
            return None
        return 1000.0 * self._steady.seconds / self._steady.slots

    def take_slot(self, last: Line, line: Line, a_s: int) -> None:
        report = line.report
        grant = report.grant
        if report.pu_rate:
            self._take_rate(report.pu_id, report.pu_rate)
        elif isinstance(grant, GrantPart) and grant.new and grant.rate:
            self._take_rate(grant.pu_id, grant.rate)
        if self._tests_pauses:
            self._test_pauses(last, line, a_s)

    def take_second(self, second: Tally) -> None:
        self._seconds += 1
        if abs(second.slots - self._slots_before) <= 1 + _STEADY * second.slots:
            self._steady_seconds += 1
            self._steady.add(second)
        self._slots_before = second.slots

    def _test_pauses(self, last: Line, line: Line, a_s: int) -> None:
        is_idle = line.report.y_p == "idle"
        self._coins.append((line.chance, bool(a_s)))
        if len(self._coins) == self._coins.maxlen:
            chance, was_ordered = self._coins[0]  # for the slot before the reported one
            self._defers.take(chance=chance, happened=was_ordered, then_paused=is_idle)
        if last.report.y_p in ("ack", "nack"):
            is_nack = last.report.y_p == "nack"
            self._backs_off.take(chance=self._nacks.value, happened=is_nack, then_paused=is_idle)
            self._nacks.note(is_nack, RECENT)

    def _take_rate(self, pu_id: int | None, rate: float) -> None:
        self.has_rate = True
        if len(self._rates) > _MOST_PHONES:
            self._rates.clear()
        if self._rates.setdefault(pu_id, rate) != rate:
            self.rate_varies = True
