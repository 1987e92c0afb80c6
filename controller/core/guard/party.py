"""One whom the guard protects: the PU as a whole, or one of its phones."""

from dataclasses import dataclass, field

from controller.core.guard.account import Account
from controller.core.guard.ack_model import AckModel
from controller.core.guard.budget import Budget
from controller.core.guard.meter import Meter
from controller.core.guard.records import Entry, Prediction, Try
from controller.core.maths.mean import Mean


@dataclass(slots=True)
class Party:
    model: AckModel = field(default_factory=AckModel)
    account: Account = field(default_factory=Account)
    budget: Budget = field(default_factory=Budget)
    meter: Meter = field(default_factory=Meter)
    usual_rate: Mean = field(default_factory=lambda: Mean(1.0))  # of its packets

    def book(self, entry: Entry, tried: Try, prediction: Prediction, share: float) -> None:
        books = self.account.total
        books.got += entry.got
        if entry.is_seen_try:
            books.tries += 1
            books.surprise += entry.surprise
            self.model.learn_ack(tried, prediction.ack_context)
        if entry.direct or entry.exposure:
            books.direct += entry.direct
            books.direct_variance += entry.direct * entry.direct
            books.exposure += entry.exposure
            books.charged += entry.lasting
            self.budget.pay(entry.direct + entry.lasting, share=share, was_sent=tried.sent)
