"""Was the PU protected? One rule: a verdict is green only on evidence.

`within` and `at` are green. What might hide a loss makes the verdict `unknown`, and nothing makes
up for one that was seen: that is `over`. A link's verdict is that of its worst stretch.
"""

import math
from collections import deque
from statistics import NormalDist
from typing import NamedTuple

from controller.core.guard.account import Estimate
from controller.trace import assumptions
from controller.trace.audit import Audit
from controller.trace.limits import LimitRecord
from controller.trace.phones import PhoneRecord
from controller.trace.tally import Tally
from controller.trace.timeline import HOLES, Fault, Period, Stretch, Verdict

WORST_FIRST: tuple[Verdict, ...] = ("over", "unknown", "at", "within")
GREEN = ("at", "within")

ERRORS = 2.0  # standard errors, by which a loss is within a budget or over it
LEEWAY = 1.25  # budgets. The guard spends all of one, so chance alone takes a loss past it.
WINDOWS_S = (1, 10)  # of which the worst is named
FEWEST_TRIES = 20  # for a window's loss to mean anything
MOST_NAMED = 8  # phones
FEWEST_IDLE = 30  # slots, to show how the PU fares alone
MOST_BARS = 120


class Ruling(NamedTuple):
    verdict: Verdict
    reasons: list[str]

    @classmethod
    def of(cls, faults: list[Fault]) -> "Ruling":
        """The worst, with the reasons against green, the gravest first."""
        ranked = sorted(faults, key=lambda fault: WORST_FIRST.index(fault.verdict))
        reasons = [fault.reason for fault in ranked if fault.verdict not in GREEN]
        return cls(ranked[0].verdict if ranked else "within", list(dict.fromkeys(reasons)))


def compared(loss: Estimate, budget: float, errors: float = ERRORS) -> Verdict:
    """
    >>> [compared(Estimate(loss, 0.01), 0.1) for loss in (0.07, 0.1, 0.11, 0.13)]
    ['within', 'at', 'unknown', 'over']
    """
    most = loss.value + ERRORS * loss.error
    if most <= LEEWAY * budget:
        return "within" if most <= budget else "at"
    return "over" if loss.value - errors * loss.error > budget else "unknown"


def _errors_among(count: int) -> float:
    """Of many losses, one would be over by chance. Bonferroni's correction prevents that."""
    normal = NormalDist()
    return -normal.inv_cdf(normal.cdf(-ERRORS) / count)


class JudgedPeriod:
    """By its own slots alone, so that no later change of settings clears it."""

    def __init__(self, period: Period, periods: int) -> None:
        self.period = period
        self.budget = period.settings.max_pu_loss
        judged = [each.tally for each in period.stretches if period.is_judged(each)]
        self.tally = Tally.of_all(judged or [each.tally for each in period.stretches])
        self.has_sent = not period.is_quiet(self.tally)
        idle = self.tally.slots - self.tally.sent
        self.lacks_baseline = period.settings.is_as_published and idle < FEWEST_IDLE
        self._cost = self.tally.books.lasting_cost()
        self.loss = None if self.lacks_baseline else self.tally.loss(self._cost)
        self.faults: list[Fault] = []
        if self.has_sent:
            doubts = self._doubts() + assumptions.contradictions(period, self.tally)
            self.faults = [Fault("unknown", doubt) for doubt in doubts]
            if self.budget < 1.0:
                self.faults += self._against_budget(_errors_among(periods), bool(doubts))

    def _doubts(self) -> list[str]:
        tally = self.tally
        if tally.old_slots:
            return ["a release before 0.5.0 wrote the record, and its estimate may be biased"]
        if not tally.tries:
            return ["the owner was never heard, so it may have been missed"]
        if tally.acks == tally.tries:
            return ["the owner never once failed, so its failures may not be heard"]
        if self.budget >= 1.0 or not self.period.settings.is_as_published:
            return []
        if self.lacks_baseline:
            return [
                "the radio kept no budget and hardly ever paused, so nothing shows how the owner "
                f"fares alone; {1 - tally.acks / tally.tries:.0%} of its tries failed"
            ]
        return ["the radio was set to keep no budget, so the estimate may be biased"]

    def _against_budget(self, errors: float, is_in_doubt: bool) -> list[Fault]:
        found = []
        phones = self.period.phones.listed()
        phone_errors = _errors_among(len(phones) + 1)
        if over := [str(each.pu_id) for each in phones if self._is_over(each, phone_errors)]:
            names = ", ".join(over[:MOST_NAMED])
            found.append(Fault("over", f"the loss of phone {names} is over the budget"))
        loss = self.loss
        if loss is None or loss.is_implausible:
            reason = "too little of the owner's traffic was heard"
            if loss is not None:
                reason = "the estimate is far below zero, which casts doubt on the reports"
            return found if is_in_doubt else [*found, Fault("unknown", reason)]
        verdict = compared(loss, self.budget, errors)
        if verdict != "unknown":
            reason = "the loss is over the budget" if verdict == "over" else ""
            return [Fault(verdict, reason), *found]
        return found if is_in_doubt else [*found, Fault("unknown", self._too_wide(loss))]

    def _is_over(self, phone: PhoneRecord, errors: float) -> bool:
        loss = None if self.lacks_baseline else phone.books.loss(self._cost)
        return loss is not None and compared(loss, self.budget, errors) == "over"

    def _too_wide(self, loss: Estimate) -> str:
        """The error shrinks with the root of the time, until the loss is clear of one bound."""
        if self.tally.books.exposure and not self.period.signs.has_rate:
            return "the owner's rate was not reported, so what it loses later cannot be measured"
        room = max(LEEWAY * self.budget - loss.value, loss.value - self.budget, 1e-9)
        more = self.tally.seconds * max((ERRORS * loss.error / room) ** 2 - 1.0, 0.1)
        return f"the estimate is too rough to tell, which would take about {roughly(more)} longer"


def roughly(seconds: float) -> str:
    """
    >>> [roughly(seconds) for seconds in (0.2, 47, 400, 90_000)]
    ['1 s', '47 s', '7 minutes', '25 hours']
    """
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class Judgement:
    def __init__(self, audit: Audit) -> None:
        self.audit = audit
        ledger = audit.ledger
        self.whole = ledger.whole
        periods = [period for period in ledger.timeline.periods if period.stretches]
        self._periods = {period: JudgedPeriod(period, len(periods)) for period in periods}
        self.periods = list(self._periods.values())
        self.stretches = ledger.timeline.stretches
        self._cost = self.whole.books.lasting_cost()
        self._lacks_baseline = any(each.lacks_baseline for each in self.periods)
        self.loss = self.loss_of(self.whole)
        budgets = {each.budget for each in self.periods}
        self.budget = min(budgets) if len(budgets) == 1 else self.whole.books.budget
        self.unordered = max(audit.unordered, self.whole.unordered)  # by events, or by counts
        self.phones = ledger.phones.listed()
        self.assumptions = assumptions.relied_on(
            [(each.period, each.tally) for each in self.periods if each.has_sent]
        )
        self.faults = [fault for stretch in self.stretches for fault in self.faults_of(stretch)]
        self.is_in_use = bool(self.whole.slots or self.faults or audit.refused)
        if not self.whole.slots:
            self.faults.append(Fault("unknown", "the span holds no slot"))
        self.verdict, self.reasons = Ruling.of(self.faults)
        self.worst = {seconds: self._worst_window(seconds) for seconds in WINDOWS_S}
        self.bars = self._bars()

    @property
    def lasting_share(self) -> float | None:
        """The part of the loss that is from the PU's reactions."""
        books = self.whole.books
        lasting = self._cost.value * books.exposure
        alone = books.got + books.direct + max(lasting, 0.0)
        return (lasting + self.whole.old_lasting) / alone if self.loss and alone > 0.0 else None

    def loss_of(self, tally: Tally) -> Estimate | None:
        return None if self._lacks_baseline else tally.loss(self._cost)

    def loss_of_phone(self, phone: PhoneRecord) -> Estimate | None:
        return None if self.loss is None else phone.books.loss(self._cost)

    def of_stretch(self, stretch: Stretch) -> Ruling:
        return Ruling.of(self.faults_of(stretch))

    def of_period(self, judged: JudgedPeriod) -> Verdict:
        stretches = judged.period.stretches
        return Ruling.of([fault for each in stretches for fault in self.faults_of(each)]).verdict

    def of_limit(self, record: LimitRecord) -> Verdict:
        if record.is_exceeded:
            return "over"
        has_holes = any(fault in HOLES for fault in self.faults)
        return "unknown" if record.is_in_doubt or has_holes else "within"

    def faults_of(self, stretch: Stretch) -> list[Fault]:
        if stretch.period is None or not stretch.period.is_judged(stretch):
            return stretch.faults
        return stretch.faults + self._periods[stretch.period].faults

    def _worst_window(self, seconds: int) -> Tally | None:
        """Of the windows of so many of the clock's seconds, with reports all through them."""
        rows = deque[Tally](maxlen=seconds)
        worst = None
        highest = -math.inf
        for row in self.audit.ledger.seconds:
            rows.append(row)
            first = int(row.end) - seconds + 1
            window = Tally.of_all(each for each in rows if first <= each.end <= row.end)
            has_tries = window.tries >= FEWEST_TRIES or window.old_slots
            loss = self.loss_of(window)
            if loss and has_tries and window.seconds > seconds - 0.05 and loss.value > highest:
                worst = window
                highest = loss.value
        return worst

    def _bars(self) -> list[Tally]:
        """For a plot."""
        times = [time for each in self.stretches if each.period for time in (each.start, each.end)]
        width = math.ceil((max(times) - min(times) + 1.0) / MOST_BARS) if times else 1
        bars: dict[int, Tally] = {}
        for row in self.audit.ledger.seconds:
            bars.setdefault(int(row.end) // width, Tally()).add(row)
        return list(bars.values())
