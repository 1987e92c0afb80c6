"""Keeps the PU's loss within the budget, whoever wishes to send. The steps are docs/guard.md's.

1. A coin with a recorded chance holds back some of the slots that are wished for. That gives an
   unbiased estimate of the direct loss, whatever the learner knows (direct_loss.py).
2. A PU that pauses, changes its rate or has an echo (echo.py) may go on losing afterwards. Without
   its rate that cannot be measured, so the first guess is charged for good.
3. Else whole blocks are held back, which gives an estimate of the lasting loss (switchback.py).
   Its upper bound is charged (account.py), for each unit of exposure (exposure.py).
4. An empty slot costs only as far as the PU defers (deferral.py).
5. It is free if a grant, the PU's frame or its absence shows that beforehand (vacancy.py).
6. A token bucket earns the budget and pays for all. An empty one allows nothing else (budget.py).
7. The owner's limits need no estimate. Each is a count and a veto (limits.py).

    quote → the learner's wish → permit → the coin → on_slot → on_try
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.account import FIRST_COST, FIRST_COST_ERROR, Account, Estimate
from controller.core.guard.ack_model import AckModel
from controller.core.guard.budget import REVIEW_SLOTS, Budget
from controller.core.guard.direct_loss import MOST_CHANCE, direct_loss
from controller.core.guard.echo import Echo
from controller.core.guard.exposure import of_collision, of_empty_slot
from controller.core.guard.limits import broken_limit
from controller.core.guard.meter import Meter
from controller.core.guard.records import NO_QUOTE, Notice, Permit, Quote, Reaction, Try
from controller.core.guard.switchback import Cycle, Switchback
from controller.core.guard.timetable import Place, cycle_slots, place_of, slots_in
from controller.core.guard.vacancy import TRIES_TO_TRUST, Vacancy
from controller.core.maths.mean import RECENT, Mean
from controller.core.settings import Settings

CAUTION: Final = 1.0  # standard errors of the lasting cost, charged on top of it
FIRST_CHARGE: Final = FIRST_COST + CAUTION * FIRST_COST_ERROR
MOST_REFUND: Final = 0.5  # of a charge, for earlier ones that were too high
MAX_UNHEARD_SLOTS: Final = 8  # in a row; then the SU stays idle until feedback returns
# Between two marks of the account. The lasting loss takes much longer to measure than the direct.
MARK_S: Final = 1.0
LONG_MARK_S: Final = 15.0
FEWEST_MARK_SLOTS: Final = 1000

_ALWAYS_OPEN: Final = Place()


@dataclass(slots=True)
class Guard:
    model: AckModel = field(default_factory=AckModel)
    echo: Echo = field(default_factory=Echo)
    switchback: Switchback = field(default_factory=Switchback)
    account: Account = field(default_factory=Account)
    budget: Budget = field(default_factory=Budget)
    vacancy: Vacancy = field(default_factory=Vacancy)
    meter: Meter = field(default_factory=Meter)
    lasting_charge: float = FIRST_CHARGE  # for each unit of exposure, as last measured
    usual_rate: Mean = field(default_factory=lambda: Mean(1.0))  # of the PU's packets
    unheard: int = 0  # slots since the last feedback
    grants_owed: int = 0  # before slots without one are believed again
    first_round: int = 0  # of a lone link's timetable, which differs from link to link

    def keeps_quiet_periods(self, settings: Settings) -> bool:
        has_reacted = self.switchback.slots_left > 0 or self.echo.slots_left > 0
        return has_reacted and self.switchback.knows_rate and settings.fears_reaction

    def lacks_rate(self, settings: Settings) -> bool:
        """Whether the lasting loss cannot be measured, so that its first guess is charged."""
        return not self.switchback.knows_rate and settings.fears_reaction

    def place(self, slot: int, settings: Settings) -> Place:
        """A lone link goes by its own count, so that no resync or gap cuts a quiet period short."""
        if settings.links > 1:
            return place_of(slot, settings)
        return place_of(self.model.clock, settings, self.first_round)

    def reaction(self) -> Reaction | None:
        """The gravest sign that the PU may lose more than the tries that are hit."""
        if self.echo.slots_left:
            return "echo"
        if self.switchback.adapts:
            return "adapts"
        if self.vacancy.deferral.is_shown:
            return "defers"
        return "pauses" if self.model.has_paused else None

    def quote(
        self, slot: int, notice: Notice, attempt: int, hold: str | None, settings: Settings
    ) -> Quote:
        """The terms for a coming slot. It changes nothing. `hold` is an outside reason to idle."""
        is_measuring = self.keeps_quiet_periods(settings)
        is_charging = is_measuring or self.lacks_rate(settings)
        place = self.place(slot, settings) if is_measuring or settings.turn else _ALWAYS_OPEN
        vacancy = self.vacancy
        is_free = notice == "free" and not self.grants_owed
        if notice == "untold" and settings.keeps_budget and vacancy.is_vacant(slot):
            notice = "vacant"
            is_free = vacancy.is_free(slot, settings)
        lean = self.echo.lean if settings.fears_reaction and not is_charging else 0.0
        is_resting = is_measuring and place.block != "open"
        is_spent = settings.keeps_budget and self.budget.is_spent

        veto = self._veto(notice, place, hold, settings)
        if veto is None and not is_free:
            if is_resting:
                veto = "resting"
            elif is_spent:
                veto = "budget"
            elif lean > 0.0:
                veto = "listening"

        prediction = self.model.predict(notice, attempt > 1, vacancy.absence.pause)
        activity = prediction.activity
        packet = self.usual_rate.value
        harm = prediction.harm
        if notice == "free" or (notice == "granted" and attempt == settings.arq_deadline):
            harm = 1.0  # no grant will tell how such a try went: it costs in full
        exposure = 0.0
        idle_exposure = 0.0
        toll = 0.0
        if is_charging:
            exposure = of_collision(
                harm=harm,
                try_worth=self.budget.bits_per_try / packet,
                attempt=attempt,
                may_back_off=self.reaction() == "pauses",
            )
            deferral = vacancy.deferral.upper
            starts = vacancy.starts_after(slot)
            if not is_free:
                idle_exposure = of_empty_slot(
                    deferral=deferral, starts=starts, slot_worth=self.budget.bits_per_slot / packet
                )
            elif notice == "vacant":  # no quiet period measures what these slots cost
                toll = deferral * starts
        mean_exposure = activity * exposure + (1.0 - activity) * idle_exposure
        allowance = self.budget.allowance / packet
        if lean < 0.0:  # what the gaps earn is spent between them
            allowance /= 1.0 + lean
        return Quote(
            notice=notice,
            attempt=attempt,
            prediction=prediction,
            block=place.block if is_measuring and settings.is_guarded else None,
            slots_left=place.slots_left,
            is_our_turn=place.is_our_turn,
            is_free=is_free,
            veto=veto if settings.is_guarded else None,
            highest_chance=self._highest_chance(
                is_free, bool(idle_exposure or toll) and activity < 0.5, settings
            ),
            lean=lean if settings.is_guarded else 0.0,
            exposure=exposure,
            idle_exposure=idle_exposure,
            toll=toll,
            cost=activity * harm + self._charge() * mean_exposure,
            allowance=0.0 if is_resting or is_spent else allowance,
            credit=self.budget.average.level / packet,
            packet=packet,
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

    def on_slot(self, slot: int, tried: Try, settings: Settings) -> None:
        """Take a slot as it passes: whether the PU sent, and at which rate."""
        if self.vacancy.on_slot(slot, tried, settings):
            self.model.forget_activity()
        if tried.notice == "free" and tried.feedback != "idle":
            self.grants_owed = TRIES_TO_TRUST
        elif self.grants_owed and tried.notice == "granted":
            self.grants_owed -= 1
        self.model.on_slot(tried)
        self.meter.on_slot(tried, settings)
        if lost := self.echo.on_slot(settings.max_pu_loss):
            self._pay_echo(lost, settings)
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
        exposure = quote.idle_exposure
        if tried.feedback != "idle":
            exposure = quote.exposure
            self.meter.on_try(tried, rate, settings)
            if is_ours:
                direct = self._direct_loss(tried, rate, got)
                books.got += got
            if is_ours and quote.lean and tried.sight == "seen":
                self.echo.on_try(lean=quote.lean, arrivals=(got + direct) / rate)
        exposure = exposure * self.usual_rate.value if tried.sent else 0.0
        if quote.block is not None:
            self.switchback.on_try(tried, bits=got + direct, exposure=exposure)
        if tried.sent and quote.toll:
            self.budget.pay(quote.toll * quote.packet, share=settings.max_pu_loss, was_sent=True)
        if direct or exposure:
            lasting = self._charge() * exposure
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
        self.switchback.on_settings(old, new)
        self.meter.mark(new)

    def on_unknown_past(self, settings: Settings) -> None:
        """Any number of slots were taken, and then lost."""
        self.budget.average.forfeit_savings()
        self.meter.assume_the_worst(settings)

    def _veto(
        self, notice: Notice, place: Place, hold: str | None, settings: Settings
    ) -> str | None:
        """What forbids even a free slot."""
        if hold is not None:
            return hold
        if settings.max_pu_loss == 0.0:
            return "silenced"
        if not place.is_our_turn:
            return "not_our_turn"
        if notice == "missed":
            return "no_grant"
        if self.unheard >= MAX_UNHEARD_SLOTS:
            return "no_feedback"
        if limit := broken_limit(self.meter, settings):
            return limit.idle_reason
        if self.vacancy.absence.is_gap and settings.fears_reaction and not settings.harq_processes:
            return "listening"
        return None

    def _highest_chance(self, is_free: bool, tests_deferral: bool, settings: Settings) -> float:
        if not settings.keeps_budget or not settings.is_guarded:
            return 1.0
        highest = MOST_CHANCE if is_free else self.budget.highest_chance
        return min(highest, self.vacancy.deferral.highest_chance) if tests_deferral else highest

    def _charge(self) -> float:
        """For each unit of exposure."""
        if self.switchback.knows_rate:
            return self.lasting_charge
        return max(self.lasting_charge, FIRST_CHARGE)

    def _pay_echo(self, packets: Estimate, settings: Settings) -> None:
        """The gaps have measured this loss, so it is booked beside that which the coin measures."""
        lost = packets.value * self.usual_rate.value
        self.account.total.direct += lost
        self.account.total.direct_variance += (packets.error * self.usual_rate.value) ** 2
        self.budget.pay(lost, share=settings.max_pu_loss, was_sent=False)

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
        self.vacancy.absence.review(settings)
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
