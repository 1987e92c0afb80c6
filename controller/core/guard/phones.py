"""The budget and the limits once more, for each phone that the reports name.

A grant tells whose try a slot will hold, so only that phone has a say in it. Any other slot may be
any present phone's, so each has a veto, and the one that can least afford a collision sets the
terms. New phones share one account, the strangers', so that a new name wins no new allowance.
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.absence import first_timeout
from controller.core.guard.budget import REVIEW_SLOTS
from controller.core.guard.limits import OF_EACH_PHONE, Limit, forbidding_limit
from controller.core.guard.party import Party
from controller.core.guard.records import Entry, Prediction, Try
from controller.core.guard.timetable import slots_in
from controller.core.maths.mean import RECENT
from controller.core.settings import Settings

MOST_PHONES: Final = 256
STRANGERS: Final = -1  # stands where a phone has its `pu_id`
NEW_TRIES: Final = 2 * REVIEW_SLOTS  # for so many, a phone is one of the strangers
LONGEST_PATIENCE_S: Final = 60.0
LEAST_HARM: Final = 0.02  # packets, so that a phone that nothing harms still ranks by its savings


@dataclass(slots=True)
class Phone(Party):
    """Its books count only its own tries as slots, so its allowance is for each try."""

    pu_id: int = STRANGERS
    last_rate: float | None = None
    adapts: bool = False  # it has ever changed its rate
    # These are on the count of the whole PU's meter.
    first_heard: int = 0
    reviewed_at: int = 0
    patience: int = 0  # slots for which it is waited for, since it once came back in debt
    strain: float = 0.0  # the allowances that a collision takes

    @property
    def last_heard(self) -> int:
        return self.meter.total.slots

    @property
    def is_new(self) -> bool:
        return self.account.total.slots < NEW_TRIES

    def predict(self, whole: Prediction, is_repeat: bool) -> Prediction:
        """Its own chance of an ACK, with the whole PU's of sending."""
        own = self.model.predict("untold", is_repeat, 0)
        own.activity = whole.activity
        own.pause_context = whole.pause_context
        return own

    def on_air(self, tried: Try, now: int, quiet: int, settings: Settings) -> None:
        """`quiet` is this link's slots in a quiet period."""
        pause = now - self.last_heard - 1
        if self.budget.is_spent:
            self.patience = min(
                max(self.patience, 2 * pause), slots_in(LONGEST_PATIENCE_S, settings)
            )
        self.meter.on_gap(slots=pause, possible_drops=0)
        self.meter.on_slot(tried, settings)
        self.model.clock += 1
        if tried.pu_rate:
            self.adapts = self.adapts or self.last_rate not in (None, tried.pu_rate)
            self.last_rate = tried.pu_rate
            self.usual_rate.update(max(tried.pu_rate, 1e-3), RECENT)
        self.account.total.slots += 1
        if self.account.total.slots % REVIEW_SLOTS == 0:
            self._review(tried, quiet, settings)
        if tried.quote.veto == "silenced":
            self.budget.average.forfeit_savings()

    def _review(self, tried: Try, quiet: int, settings: Settings) -> None:
        share = settings.max_pu_loss
        packet = self.usual_rate.value
        tries_per_slot = REVIEW_SLOTS / (self.last_heard - self.reviewed_at)
        self.reviewed_at = self.last_heard
        self.model.weigh_contexts()
        self.budget.review(
            self.account.review(share),
            share=share,
            packet=packet,
            links=settings.links,
            quiet=quiet * tries_per_slot,
        )
        open_tries = tried.quote.slots_left * tries_per_slot / settings.links
        self.budget.set_allowance(share, open_tries if quiet else None)
        harm = max(self.model.alone.pooled.value - self.model.covered.pooled.value, LEAST_HARM)
        self.strain = harm / max(self.budget.allowance / packet, 1e-9)
        if not self.budget.is_spent:
            self.patience = 0


class Concern:
    """What the phones that a transmission may hit have to say on it."""

    def __init__(self) -> None:
        self.payer: Phone | None = None  # the worst off
        self.limit: Limit | None = None  # that one of them has reached
        self.is_spent = False
        self.highest_chance = 1.0


@dataclass(slots=True)
class Phones:
    heard: dict[int, Phone] = field(default_factory=dict)  # by `pu_id`
    strangers: Phone = field(default_factory=Phone)
    unnamed: int = 0  # tries under the SU that had neither an ACK nor a name

    def find(self, pu_id: int | None) -> Phone | None:
        """One that is not known, or no longer, is one of the strangers."""
        return None if pu_id is None else self.heard.get(pu_id, self.strangers)

    def payer(self, phone: Phone) -> Phone:
        return self.strangers if phone.is_new else phone

    def concern(
        self, granted: int | None, now: int, open_orders: int, settings: Settings
    ) -> Concern:
        """`granted` is the slot's phone, if that is known."""
        concern = Concern()
        phone = self.find(granted)
        if phone is not None:
            concern.is_spent = phone.budget.is_spent
        for each in self._present(now, settings) if phone is None else [phone]:
            payer = self.payer(each)
            if each is not self.strangers and concern.limit is None:
                concern.limit = forbidding_limit(OF_EACH_PHONE, each.meter, open_orders, settings)
            concern.is_spent = concern.is_spent or payer.budget.is_spent
            concern.highest_chance = min(concern.highest_chance, payer.budget.highest_chance)
            if concern.payer is None or payer.strain > concern.payer.strain:
                concern.payer = payer
        return concern

    def meet(self, pu_id: int, now: int, settings: Settings) -> Phone:
        """The phone of a try that is on air now."""
        if pu_id not in self.heard:
            if len(self.heard) >= MOST_PHONES:
                self._forget_one(since=now - first_timeout(settings))
            self.heard[pu_id] = Phone(pu_id=pu_id, first_heard=now, reviewed_at=now - 1)
        return self.heard[pu_id]

    def on_air(self, phone: Phone, tried: Try, now: int, quiet: int, settings: Settings) -> None:
        if phone.is_new:
            self.strangers.on_air(tried, now, quiet, settings)
        phone.on_air(tried, now, quiet, settings)

    def count(self, tried: Try, rate: float, now: int, settings: Settings) -> None:
        """Its fate has come out. A spoilt try without a name may have been anyone's, so all pay."""
        if tried.pu_id is not None:
            if tried.pu_id in self.heard:
                self.heard[tried.pu_id].meter.on_try(tried, tried.own_number, rate, settings)
        elif tried.sent and tried.feedback != "ack" and not tried.quote.is_free:
            self.unnamed += 1
            for payer in self._payers(now, settings):
                payer.budget.pay(payer.usual_rate.value, share=settings.max_pu_loss, was_sent=True)

    def book(
        self, phone: Phone, entry: Entry, tried: Try, prediction: Prediction, share: float
    ) -> None:
        phone.book(entry, tried, prediction, share)
        if phone.is_new and phone is not self.strangers:
            self.strangers.book(entry, tried, prediction, share)

    def share_out(self, loss: float, now: int, settings: Settings) -> None:
        """A loss that was measured for the whole PU falls on the phones as their others did."""
        share = settings.max_pu_loss
        payers = self._payers(now, settings)
        total = sum([_charges(payer) for payer in payers], 0.0)
        for payer in payers:
            if total:
                payer.budget.pay(loss * _charges(payer) / total, share=share, was_sent=False)

    def on_settings(self, settings: Settings) -> None:
        for phone in (self.strangers, *self.heard.values()):
            phone.budget.average.forfeit_savings()
            phone.meter.mark(settings)

    def _present(self, now: int, settings: Settings) -> list[Phone]:
        timeout = first_timeout(settings)
        return [
            phone
            for phone in self.heard.values()
            if now - phone.last_heard < max(timeout, self.payer(phone).patience)
        ]

    def _payers(self, now: int, settings: Settings) -> list[Phone]:
        """Of the present phones, each once."""
        payers = [self.payer(phone) for phone in self._present(now, settings)]
        return list({payer.pu_id: payer for payer in payers}.values())

    def _forget_one(self, since: int) -> None:
        """The longest unheard, but a regular only if all are. Its debt passes to the strangers."""
        phones = list(self.heard.values())
        passing = [phone for phone in phones if phone.is_new or phone.last_heard <= since] or phones
        oldest = passing[0]
        for phone in passing:
            if phone.last_heard < oldest.last_heard:
                oldest = phone
        del self.heard[oldest.pu_id]
        if not oldest.is_new:
            self.strangers.budget.average.level += min(oldest.budget.average.level, 0.0)


def _charges(phone: Phone) -> float:
    return max(phone.account.total.direct, 0.0) + phone.account.total.charged
