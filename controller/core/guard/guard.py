"""Keeps the PU's loss within the budget, whoever wishes to send. The argument has four steps.

1. A coin with a recorded chance holds back some of the slots that are wished for. That gives an
   unbiased estimate of the direct loss, whatever the learner knows (direct_loss.py).
2. If the PU has paused or changed its rate, whole blocks are held back too. After
   `pu_recovery_s` it is as if alone, which gives an estimate of the lasting loss (switchback.py).
   That one is noisy, so its upper bound is charged (account.py).
3. A token bucket earns the budget and pays both. Nothing is sent on an empty one, except in a
   slot for which the PU has no grant (budget.py).
4. The owner's limits need no estimate. Each is a count and a veto (limits.py).

    quote → the learner's wish → permit → the coin → on_slot → on_try
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.account import FIRST_COST, FIRST_COST_ERROR, Account
from controller.core.guard.ack_model import AckModel
from controller.core.guard.budget import REVIEW_SLOTS, Budget
from controller.core.guard.direct_loss import MOST_CHANCE, direct_loss
from controller.core.guard.limits import broken_limit
from controller.core.guard.meter import Meter
from controller.core.guard.records import NO_QUOTE, Notice, Permit, Quote, Try
from controller.core.guard.switchback import Cycle, Switchback
from controller.core.guard.timetable import Place, cycle_slots, place_of, slots_in
from controller.core.maths.mean import RECENT, Mean
from controller.core.settings import Settings

CAUTION: Final = 1.0  # standard errors of the lasting cost, charged on top of it
MOST_REFUND: Final = 0.5  # of a charge, for earlier ones that were too high
# A transmission that spoils no try may still lower the PU's rate, or make it defer. So its
# exposure is its harm, plus this share of what the PU gets in a slot.
LEAST_EXPOSURE: Final = 0.2
MAX_UNHEARD_SLOTS: Final = 8  # in a row; then the SU stays idle until feedback returns
# After the PU has sent in a slot that was reported free, so many of its tries must come with their
# grants before such slots are believed again. That bounds what they can cost it to about 0.5%.
GRANTS_TO_TRUST: Final = 200
# Between two marks of the account. The lasting loss takes much longer to measure than the direct.
MARK_S: Final = 1.0
LONG_MARK_S: Final = 15.0
FEWEST_MARK_SLOTS: Final = 1000

_ALWAYS_OPEN: Final = Place()


@dataclass(slots=True)
class Guard:
    model: AckModel = field(default_factory=AckModel)
    switchback: Switchback = field(default_factory=Switchback)
    account: Account = field(default_factory=Account)
    budget: Budget = field(default_factory=Budget)
    meter: Meter = field(default_factory=Meter)
    lasting_charge: float = FIRST_COST + CAUTION * FIRST_COST_ERROR  # for each unit of exposure
    usual_rate: Mean = field(default_factory=lambda: Mean(1.0))  # of the PU's packets
    unheard: int = 0  # slots since the last feedback
    grants_owed: int = 0  # before free slots are believed again

    def keeps_quiet_periods(self, settings: Settings) -> bool:
        return (
            self.switchback.slots_left > 0
            and settings.pu_recovery_s > 0.0
            and settings.keeps_budget
        )

    def place(self, slot: int, settings: Settings) -> Place:
        """A lone link goes by its own count, so that no resync or gap cuts a quiet period short."""
        return place_of(slot if settings.links > 1 else self.model.clock, settings)

    def quote(
        self, slot: int, notice: Notice, attempt: int, is_silenced: bool, settings: Settings
    ) -> Quote:
        """The terms for a coming slot. It changes nothing."""
        is_measuring = self.keeps_quiet_periods(settings)
        place = self.place(slot, settings) if is_measuring or settings.turn else _ALWAYS_OPEN
        is_free = notice == "free" and not self.grants_owed
        prediction = self.model.predict(notice, attempt > 1)
        packet = self.usual_rate.value
        budget = self.budget
        keeps_budget = settings.keeps_budget

        veto: str | None = None
        if is_silenced or settings.max_pu_loss == 0.0:
            veto = "silenced"
        elif not place.is_our_turn:
            veto = "not_our_turn"
        elif notice == "missed":
            veto = "no_grant"
        elif self.unheard >= MAX_UNHEARD_SLOTS:
            veto = "no_feedback"
        elif limit := broken_limit(self.meter, settings):
            veto = limit.idle_reason
        elif is_measuring and place.block != "open" and not is_free:
            veto = "resting"
        elif keeps_budget and not is_free and (budget.average.level < 0 or budget.peak.level < 0):
            veto = "budget"

        harm = prediction.activity * prediction.harm
        if notice == "free" or (notice == "granted" and attempt == settings.arq_deadline):
            harm = prediction.activity  # no grant will tell how such a try went: it costs in full
        highest_chance = MOST_CHANCE if is_free else budget.highest_chance
        if not keeps_budget or not settings.is_guarded:
            highest_chance = 1.0
        exposure = 0.0
        if is_measuring and not is_free:
            exposure = harm + LEAST_EXPOSURE * budget.bits_per_slot / packet
        return Quote(
            notice=notice,
            attempt=attempt,
            prediction=prediction,
            block=place.block if is_measuring and settings.is_guarded else None,
            is_our_turn=place.is_our_turn,
            veto=veto if settings.is_guarded else None,
            highest_chance=highest_chance,
            exposure=exposure,
            cost=harm + self.lasting_charge * exposure,
            slots_left=place.slots_left,
            allowance=budget.allowance / packet,
            credit=budget.average.level / packet,
        )

    def permit(self, quote: Quote, wish: float) -> Permit:
        """For a wish to send with this chance."""
        if quote.veto is not None:
            return Permit(chance=0.0, reason=quote.veto)
        if wish > quote.highest_chance:
            return Permit(chance=quote.highest_chance, reason="listening")
        return Permit(chance=wish, reason="policy")

    def on_order(self) -> None:
        self.meter.total.orders += 1

    def on_slot(self, tried: Try, settings: Settings) -> None:
        """Take a slot as it passes: whether the PU sent, and at which rate."""
        if tried.notice == "free" and tried.feedback != "idle":
            self.grants_owed = GRANTS_TO_TRUST
        elif self.grants_owed and tried.notice == "granted":
            self.grants_owed -= 1
        self.model.on_slot(tried)
        self.meter.on_slot(tried, settings)
        if cycle := self.switchback.on_slot(tried, settings):
            self._settle(cycle, settings)
        books = self.account.total
        books.slots += 1
        if books.slots % REVIEW_SLOTS == 0:
            self._review(tried.quote, settings)
        if tried.quote.veto == "silenced":
            self.budget.average.forfeit_savings()

    def on_try(self, tried: Try, settings: Settings) -> None:
        """Book a slot whose fate has come out."""
        quote = tried.quote
        books = self.account.total
        rate = tried.pu_rate or self.switchback.last_rate or 1.0
        got = rate if tried.feedback == "ack" else 0.0
        is_ours = quote.is_our_turn or tried.sent
        self.unheard = self.unheard + 1 if tried.feedback == "unknown" else 0
        direct = 0.0
        if tried.feedback != "idle":
            self.meter.on_try(tried, rate, settings)
            if is_ours:
                direct = self._direct_loss(tried, rate, got)
                books.got += got
        exposure = quote.exposure * self.usual_rate.value if tried.sent else 0.0
        if quote.block is not None:
            self.switchback.on_try(tried, bits=got + direct, exposure=exposure)
        if direct or exposure:
            lasting = self.lasting_charge * exposure
            books.direct += direct
            books.direct_variance += direct * direct
            books.exposure += exposure
            books.charged += lasting
            self.budget.pay(direct + lasting, share=settings.max_pu_loss, was_sent=tried.sent)

    def on_settings(self, old: Settings, new: Settings) -> None:
        """The terms under which savings were made no longer hold. A debt stays."""
        if self.account.total.slots > self.account.reviewed.slots:
            self._review(NO_QUOTE, old)
        self.budget.average.forfeit_savings()
        self.meter.mark(new)

    def _direct_loss(self, tried: Try, rate: float, got: float) -> float:
        if tried.sight in ("blind", "missed"):  # on the PU's side: only the SU can have spoilt it
            return rate if tried.sent else 0.0
        books = self.account.total
        books.tries += 1
        self.model.learn_ack(tried)
        was_ordered = tried.was_ordered or tried.sent
        if not (was_ordered or tried.chance):
            return 0.0
        predicted = rate * tried.quote.prediction.alone
        loss = direct_loss(
            got=got, predicted=predicted, was_ordered=was_ordered, chance=tried.chance
        )
        if not was_ordered:
            books.surprise += loss * (got - predicted)
        return loss

    def _settle(self, cycle: Cycle, settings: Settings) -> None:
        """Value all recent exposure anew, and set the charge so that its upper bound gets paid."""
        self.account.total.add_cycle(cycle)
        recent = self.account.recent()
        cost = recent.lasting_cost()
        arrears = max(cost.value * recent.exposure - recent.charged, 0.0)  # these are due at once
        self.account.total.charged += arrears
        self.budget.pay(arrears, share=settings.max_pu_loss, was_sent=False)
        upper = max(cost.value, 0.0) + CAUTION * cost.error
        paid = (recent.charged + arrears) / recent.exposure if recent.exposure > 0.0 else upper
        self.lasting_charge = upper + max(upper - paid, -MOST_REFUND * upper)

    def _review(self, quote: Quote, settings: Settings) -> None:
        """All that changes too slowly to be worked out in every slot."""
        share = settings.max_pu_loss
        links = settings.links
        is_measuring = self.keeps_quiet_periods(settings)
        if self.switchback.last_rate:
            self.usual_rate.update(max(self.switchback.last_rate, 1e-3), RECENT / REVIEW_SLOTS)
        self.model.weigh_contexts()
        self.budget.review(
            self.account.review(share),
            share=share,
            packet=self.usual_rate.value,
            links=links,
            quiet=cycle_slots(settings) // 2 // links if is_measuring else 0,
        )
        self.budget.set_allowance(share, quote.slots_left / links if is_measuring else None)
        span = self.account.total.slots - self.account.marks[-1].slots
        if span >= FEWEST_MARK_SLOTS and span >= slots_in(MARK_S, settings):
            long_span = max(slots_in(LONG_MARK_S, settings), cycle_slots(settings))
            if span >= long_span or not is_measuring:
                self.account.mark()
