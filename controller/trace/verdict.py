"""Was the PU protected? One rule: a verdict is green only on evidence.

`within` and `at` are green. What might hide a loss makes the verdict `unknown`, and nothing makes
up for one that was seen: that is `over`.
"""

from functools import cached_property
from statistics import NormalDist
from typing import Literal

from controller.trace.audit import Audit, Period
from controller.trace.phones import PhoneRecord
from controller.trace.tally import LimitRecord, Stretch

Verdict = Literal["over", "unknown", "at", "within"]
WORST_FIRST: tuple[Verdict, ...] = ("over", "unknown", "at", "within")
GREEN = ("at", "within")

ERRORS = 2.0  # standard errors, by which a loss is within a budget or over it
WINDOWS_S = (1, 10)  # of which the worst is named
FEWEST_TRIES = 20  # for a window's loss to mean anything
MOST_NAMED = 8  # phones
FEWEST_IDLE = 30  # slots, to show how the PU fares alone


def _errors_among(count: int) -> float:
    """Of many losses, one would be over by chance. Bonferroni's correction prevents that."""
    normal = NormalDist()
    return -normal.inv_cdf(normal.cdf(-ERRORS) / count)


class Judgement:
    def __init__(self, audit: Audit) -> None:
        self.audit = audit
        self.cost = audit.whole.books.lasting_cost()
        self.loss = audit.whole.loss(self.cost)
        budgets = {period.budget for period in audit.periods}
        self.budget = min(budgets) if len(budgets) == 1 else audit.whole.books.budget
        self.unordered = max(audit.unordered, audit.whole.unordered)  # by events, or by counts
        self.phones = audit.phones.listed()
        self.doubts = self._doubts()
        self.breaches = self._breaches()

    @property
    def is_in_use(self) -> bool:
        audit = self.audit
        return bool(audit.whole.slots or audit.gaps.count or audit.refused or audit.unordered)

    @property
    def verdict(self) -> Verdict:
        if self.breaches:
            return "over"
        if self.doubts:
            return "unknown"
        return self._compared(self.audit.whole, self.budget, ERRORS)

    @property
    def reasons(self) -> list[str]:
        return self.breaches + self.doubts

    def of_period(self, period: Period) -> Verdict:
        errors = _errors_among(len(self.audit.periods))
        return self._unless_in_doubt(self._compared(period.stretch, period.budget, errors))

    def of_limit(self, record: LimitRecord) -> Verdict:
        """`at` says that it was reached, and that the SU then kept quiet."""
        is_stuck = record.name == "max_duty" and record.was_broken and self.audit.unordered
        if record.sent_while_broken or is_stuck:
            return "over"
        if self._holes():
            return "unknown"
        return "at" if record.was_broken else "within"

    @cached_property
    def worst(self) -> dict[int, Stretch | None]:
        """By the window's length in seconds, the shortest first."""
        return {seconds: self._worst_window(seconds) for seconds in WINDOWS_S}

    def _worst_window(self, seconds: int) -> Stretch | None:
        """Of the windows of so many whole seconds on air."""
        rows = self.audit.seconds
        worst = None
        highest = 0.0
        for first in range(len(rows)):
            window = Stretch()
            for row in rows[first : first + seconds]:
                if window.seconds < seconds - 1e-6:
                    window.add(row)
            has_tries = window.tries >= FEWEST_TRIES or self.audit.has_old_lines
            loss = window.loss(self.cost)
            is_whole = window.seconds > seconds - 1e-6
            if loss and has_tries and is_whole and (worst is None or loss.value > highest):
                worst = window
                highest = loss.value
        return worst

    def _unless_in_doubt(self, verdict: Verdict) -> Verdict:
        return "unknown" if verdict in GREEN and self.doubts else verdict

    def _compared(self, stretch: Stretch, budget: float, errors: float) -> Verdict:
        if stretch.slots and (not stretch.sent or budget >= 1.0):
            return "within"
        loss = stretch.loss(self.cost)
        has_no_baseline = self.audit.was_unguarded and stretch.slots - stretch.sent < FEWEST_IDLE
        if loss is None or has_no_baseline or loss.is_implausible:
            return "unknown"
        if loss.value - errors * loss.error > budget:
            return "over"
        if loss.value + ERRORS * loss.error <= budget:
            return "within"
        return "at" if ERRORS * loss.error <= budget else "unknown"

    def _breaches(self) -> list[str]:
        found = []
        if self._compared(self.audit.whole, self.budget, ERRORS) == "over":
            found.append("the loss is over the budget")
        elif any(self.of_period(period) == "over" for period in self.audit.periods):
            found.append("the loss was over the budget for a part of the time")
        if over := [str(phone.pu_id) for phone in self.phones if self._is_over(phone)]:
            found.append(f"the loss of phone {', '.join(over[:MOST_NAMED])} is over the budget")
        for record in self.audit.limits.values():
            if self.of_limit(record) == "over":
                found.append(f"the radio transmitted while {record.name} was broken")
        return found

    def _is_over(self, phone: PhoneRecord) -> bool:
        loss = phone.loss(self.cost)
        errors = _errors_among(len(self.phones) + 1)
        return loss is not None and loss.value - errors * loss.error > phone.books.budget

    def _holes(self) -> list[str]:
        """What casts doubt even on a plain count."""
        audit = self.audit
        found = []
        if self.unordered:
            found.append(f"the radio transmitted without an order {self.unordered:,} time(s)")
        if audit.refused:
            found.append(f"{audit.refused:,} of the radio's reports were refused")
        if audit.gaps.count:
            found.append(f"the evidence has {audit.gaps.count:,} gap(s)")
        if audit.whole.sent and not audit.has_old_lines:
            if not audit.whole.tries:
                found.append("the owner was never heard, so it may have been missed")
            elif audit.whole.acks == audit.whole.tries:
                found.append("the owner never once failed, so its failures may not be heard")
        return found

    def _doubts(self) -> list[str]:
        audit = self.audit
        found = self._holes()
        if not audit.whole.slots:
            return [*found, "the span holds no slot"]
        if not audit.whole.sent:
            return found
        if audit.has_old_lines:
            found.append("a release before 0.5.0 wrote the trace, and its estimate may be biased")
        if audit.was_unguarded:
            found.append("a learner without a guard ran, so the estimate may be biased")
        if self._compared(audit.whole, self.budget, ERRORS) == "unknown":
            if self.loss is None:
                found.append("the span holds too little of the owner's traffic")
            elif self.loss.is_implausible:
                found.append("the estimate is far below zero, which casts doubt on the reports")
            else:
                found.append("the estimate's error is too wide to tell")
        return found
