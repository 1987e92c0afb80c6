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
8. Steps 6 and 7 hold for each phone too, if the reports name them (phones.py).

    quote → the learner's wish → permit → the coin → on_slot → on_try

This file keeps the books. The first two, which change nothing, are in terms.py.
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.account import FIRST_COST, FIRST_COST_ERROR, Estimate
from controller.core.guard.budget import REVIEW_SLOTS
from controller.core.guard.direct_loss import entry_for
from controller.core.guard.echo import Echo
from controller.core.guard.exposure import of_collision
from controller.core.guard.party import Party
from controller.core.guard.phones import Phone, Phones
from controller.core.guard.records import NO_QUOTE, Entry, Quote, Reaction, Try
from controller.core.guard.switchback import Cycle, Switchback
from controller.core.guard.timetable import Place, cycle_slots, place_of, slots_in
from controller.core.guard.vacancy import TRIES_TO_TRUST, Vacancy
from controller.core.maths.mean import LONG, RECENT, Mean
from controller.core.settings import Settings

CAUTION: Final = 1.0  # standard errors of the lasting cost, charged on top of it
FIRST_CHARGE: Final = FIRST_COST + CAUTION * FIRST_COST_ERROR
MOST_REFUND: Final = 0.5  # of a charge, for earlier ones that were too high
# Between two marks of the account. The lasting loss takes much longer to measure than the direct.
MARK_S: Final = 1.0
LONG_MARK_S: Final = 15.0
FEWEST_MARK_SLOTS: Final = 1000


@dataclass(slots=True)
class Guard(Party):
    """As a party, it is the PU as a whole."""

    phones: Phones | None = None  # once a report has named one
    echo: Echo = field(default_factory=Echo)
    switchback: Switchback = field(default_factory=Switchback)
    vacancy: Vacancy = field(default_factory=Vacancy)
    lasting_charge: float = FIRST_CHARGE  # for each unit of exposure, as last measured
    allowed: Mean = field(default_factory=lambda: Mean(1.0))  # the share of slots with `may_send`
    barred: int = 0  # slots without it, since the last review
    unheard: int = 0  # slots since the last feedback
    grants_owed: int = 0  # before slots without one are believed again
    first_round: int = 0  # of a lone link's timetable, which differs from link to link
    # The coming slots in which some SU may hit a try, on the meter's count.
    open_orders: list[int] = field(default_factory=list)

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

    def exposure(self, party: Party, harm: float, attempt: int) -> float:
        """Of a collision. A step down costs a slow phone as many bits as a usual one."""
        weight = max(self.usual_rate.value / party.usual_rate.value, 1.0)
        return weight * of_collision(
            harm=harm,
            try_worth=party.budget.bits_per_try / party.usual_rate.value,
            attempt=attempt,
            may_back_off=self.reaction() == "pauses",
        )

    def charge(self) -> float:
        """For each unit of exposure."""
        if self.switchback.knows_rate:
            return self.lasting_charge
        return max(self.lasting_charge, FIRST_CHARGE)

    def tries_of(self, pu_id: int | None) -> int:
        """That the phone has had on air."""
        if self.phones is None or pu_id is None or pu_id not in self.phones.heard:
            return 0
        return self.phones.heard[pu_id].meter.runs.made

    def named(self) -> dict[int, Phone]:
        return {} if self.phones is None else self.phones.heard

    def on_order(self) -> None:
        self.meter.total.orders += 1

    def on_decision(self, quote: Quote, sends: bool, settings: Settings) -> None:
        if sends:
            self.on_order()
        # A grant or the frame shows that it is empty. A PU that has left may be back by then.
        is_empty = quote.notice == "free" or (quote.is_free and not self.vacancy.absence.is_gone)
        if (sends or not quote.is_our_turn) and not is_empty:
            self.open_orders.append(self.meter.total.slots + settings.lanes)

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
        while self.open_orders and self.open_orders[0] <= self.meter.total.slots:
            self.open_orders.pop(0)
        earlier_rate = self.switchback.last_rate
        if tried.pu_id is not None:
            earlier_rate = self._on_phone(tried.pu_id, tried, settings)
        if lost := self.echo.on_slot(settings.max_pu_loss):
            self._pay_echo(lost, settings)
        if cycle := self.switchback.on_slot(tried, earlier_rate, settings):
            self._settle(cycle, settings)
        books = self.account.total
        books.slots += 1
        veto = tried.quote.veto or ""
        if veto == "not_allowed":
            self.barred += 1
        if books.slots % REVIEW_SLOTS == 0:
            self._review(tried.quote, settings)
        if veto == "silenced":
            self.budget.average.forfeit_savings()

    def on_try(self, tried: Try, settings: Settings) -> None:
        """Book a slot whose fate has come out."""
        quote = tried.quote
        share = settings.max_pu_loss
        self.unheard = self.unheard + 1 if tried.feedback == "unknown" else 0
        phones = self.phones
        phone = None if phones is None else phones.find(tried.pu_id)
        prediction = quote.prediction
        exposure = quote.idle_exposure if tried.feedback == "idle" else quote.exposure
        payer = None if phones is None or phone is None else phones.payer(phone)
        if payer is not None and payer.pu_id != quote.payer:
            prediction = payer.predict(prediction, tried.attempt > 1)
            exposure = self.exposure(payer, prediction.harm, tried.attempt) if exposure else 0.0
        last_rate = self.switchback.last_rate
        if phone is not None and phone.last_rate:
            last_rate = phone.last_rate
        rate = tried.pu_rate or last_rate or 1.0
        got = rate if tried.feedback == "ack" else 0.0
        is_try = tried.feedback != "idle"
        if is_try:
            sure_rate = rate if self.switchback.knows_rate else 0.0  # a guess must meet no floor
            self.meter.on_try(tried, tried.number, sure_rate, settings)
            if phones is not None:
                phones.count(tried, sure_rate, self.meter.total.slots, settings)
        if is_try and (quote.is_our_turn or tried.sent):
            entry = entry_for(tried, rate=rate, predicted=rate * prediction.alone)
            if quote.lean and tried.sight == "seen":
                self.echo.on_try(lean=quote.lean, arrivals=(got + entry.direct) / rate)
        else:
            entry = Entry()
        if tried.sent:
            entry.exposure = exposure * (phone or self).usual_rate.value
            entry.lasting = self.charge() * entry.exposure
        if quote.block is not None:
            is_steady = phone is not None and not phone.adapts
            self.switchback.on_try(
                tried, bits=got + entry.direct, exposure=entry.exposure, is_steady=is_steady
            )
        if tried.sent and quote.toll:
            self.budget.pay(quote.toll * quote.packet, share=share, was_sent=True)
        self.book(entry, tried, prediction, share)
        if phones is not None and phone is not None:
            phones.book(phone, entry, tried, prediction, share)

    def on_settings(self, old: Settings, new: Settings) -> None:
        """The terms under which savings were made no longer hold. A debt stays."""
        if self.account.total.slots > self.account.reviewed.slots:
            self._review(NO_QUOTE, old)
        self.budget.average.forfeit_savings()
        self.switchback.on_settings(old, new)
        self.meter.mark(new)
        if self.phones:
            self.phones.on_settings(new)

    def on_unknown_past(self, settings: Settings) -> None:
        """Any number of slots were taken, and then lost."""
        self.budget.average.forfeit_savings()
        self.meter.assume_the_worst(settings)

    def _on_phone(self, pu_id: int, tried: Try, settings: Settings) -> float | None:
        """Return the rate of its try before this one."""
        now = self.meter.total.slots
        self.phones = self.phones or Phones()
        phone = self.phones.meet(pu_id, now, settings)
        earlier_rate = phone.last_rate
        self.phones.on_air(phone, tried, now, self._quiet_slots(settings), settings)
        return earlier_rate

    def _quiet_slots(self, settings: Settings) -> int:
        """This link's, in a quiet period."""
        is_measuring = self.keeps_quiet_periods(settings)
        return cycle_slots(settings) // 2 // settings.links if is_measuring else 0

    def _pay_echo(self, packets: Estimate, settings: Settings) -> None:
        """The gaps have measured this loss, so it is booked beside that which the coin measures."""
        lost = packets.value * self.usual_rate.value
        self.account.total.direct += lost
        self.account.total.direct_variance += (packets.error * self.usual_rate.value) ** 2
        self._pay_for_all(lost, settings)

    def _pay_for_all(self, loss: float, settings: Settings) -> None:
        """For a loss that belongs to no one try."""
        self.budget.pay(loss, share=settings.max_pu_loss, was_sent=False)
        if self.phones:
            self.phones.share_out(loss, self.meter.total.slots, settings)

    def _settle(self, cycle: Cycle, settings: Settings) -> None:
        """Value all recent exposure anew, and set the charge so that its upper bound gets paid."""
        self.account.total.add_cycle(cycle)
        recent = self.account.recent()
        cost = recent.lasting_cost()
        arrears = max(cost.value * recent.exposure - recent.charged, 0.0)  # these are due at once
        self.account.total.charged += arrears
        self._pay_for_all(arrears, settings)
        upper = max(cost.value, 0.0) + CAUTION * cost.error
        paid = (recent.charged + arrears) / recent.exposure if recent.exposure > 0.0 else upper
        # If as much exposure follows as there was lately, the two together then pay `upper`.
        self.lasting_charge = upper + max(upper - paid, -MOST_REFUND * upper)

    def _review(self, quote: Quote, settings: Settings) -> None:
        """All that changes too slowly to be worked out in every slot."""
        share = settings.max_pu_loss
        links = settings.links
        is_measuring = self.keeps_quiet_periods(settings)
        if self.switchback.last_rate:
            self.usual_rate.update(max(self.switchback.last_rate, 1e-3), RECENT / REVIEW_SLOTS)
        self.model.weigh_contexts()
        self.allowed.update(1.0 - self.barred / REVIEW_SLOTS, LONG / REVIEW_SLOTS)
        self.barred = 0
        self.vacancy.absence.review(settings)
        self.budget.review(
            self.account.review(share),
            share=share,
            packet=self.usual_rate.value,
            links=links,
            quiet=self._quiet_slots(settings),
        )
        self.budget.set_allowance(share, quote.slots_left / links if is_measuring else None)
        span = self.account.total.slots - self.account.marks[-1].slots
        if span >= FEWEST_MARK_SLOTS and span >= slots_in(MARK_S, settings):
            long_span = max(slots_in(LONG_MARK_S, settings), cycle_slots(settings))
            if span >= long_span or not is_measuring:
                self.account.mark()
