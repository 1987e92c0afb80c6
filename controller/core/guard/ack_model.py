"""Predicts whether the PU will send, and its chance of an ACK with the SU and without.

While a fade lasts, an ACK in spite of the SU means that the PU has margin to spare, and a NACK
beside an idle SU that it is lost anyway. So each context of recent feedback has its own ACK rates,
which are shrunk toward the pooled ones as far as contexts have failed to predict.

A wrong prediction costs precision and goodput. It does not bias the loss: see direct_loss.py.
"""

from dataclasses import dataclass, field
from typing import Final

from controller.core.guard.records import AckContext, Notice, PauseContext, Prediction, Try
from controller.core.maths.mean import LONG, MEDIUM, Mean
from controller.core.maths.units import OCTAVES, clip, octave

PRIOR_TRIES: Final = 3.0  # what a first guess is worth
# The covariance of ACKs with their contexts: the most that chance gives, and a clear one.
BY_CHANCE: Final = 0.001
CLEAR: Final = 0.005


@dataclass(slots=True)
class AckRates:
    """The PU's ACKs under one action of the SU."""

    pooled: Mean = field(default_factory=Mean)
    by_context: dict[AckContext, Mean] = field(default_factory=dict)
    acked: bool = True  # its latest try
    at: int = -(2**OCTAVES)  # the model's clock then


@dataclass(slots=True)
class AckModel:
    # The first guess is the worst case: a PU that succeeds alone, and fails under the SU.
    alone: AckRates = field(default_factory=lambda: AckRates(Mean(1.0, count=1.0)))
    covered: AckRates = field(default_factory=lambda: AckRates(Mean(0.0, count=1.0)))
    covariance: Mean = field(default_factory=lambda: Mean(0.0, count=float(LONG)))
    persistence: float = 0.0
    activity: dict[PauseContext, Mean] = field(default_factory=dict)
    has_paused: bool = False
    clock: int = 0  # slots

    def predict(self, notice: Notice, is_repeat: bool, pause: int) -> Prediction:
        """`pause` is the slots since the PU last sent."""
        alone = self.alone
        covered = self.covered
        is_alone_older = alone.at < covered.at
        age = octave(self.clock - (alone.at if is_alone_older else covered.at))
        # How the PU's latest try fared under each action, and how old the older of the two is.
        context = (alone.acked, covered.acked, is_alone_older, age, is_repeat)
        if_alone = alone.pooled.value
        if_covered = covered.pooled.value
        if weight := self.persistence:
            if_alone += weight * (alone.by_context.get(context, alone.pooled).value - if_alone)
            if_covered += weight * (
                covered.by_context.get(context, covered.pooled).value - if_covered
            )
        doubt = PRIOR_TRIES / (alone.pooled.count + PRIOR_TRIES)
        pause_context: PauseContext | None = None
        activity = 1.0
        if self.has_paused or notice == "free":
            pause_context = (notice, octave(pause + 1))
            activity = (self.activity.get(pause_context) or _first_activity(notice)).value
        return Prediction(
            activity=activity,
            alone=if_alone,
            harm=if_alone - if_covered + doubt if if_alone > if_covered else doubt,
            persistence=weight,
            ack_context=context,
            pause_context=pause_context,
        )

    def on_slot(self, tried: Try) -> None:
        is_busy = tried.feedback != "idle"
        if (context := tried.quote.prediction.pause_context) is not None:
            if context not in self.activity:
                self.activity[context] = _first_activity(tried.quote.notice)
            self.activity[context].note(is_busy, LONG)
        if not is_busy:
            self.has_paused = True
        self.clock += 1

    def forget_activity(self) -> None:
        self.activity = {}

    def weigh_contexts(self) -> None:
        self.persistence = clip((self.covariance.value - BY_CHANCE) / (CLEAR - BY_CHANCE), 0.0, 1.0)

    def learn_ack(self, tried: Try, context: AckContext) -> None:
        rates = self.covered if tried.sent else self.alone
        ack = 1.0 if tried.feedback == "ack" else 0.0
        pooled = rates.pooled.value
        own = rates.by_context.get(context)
        if own is None:
            own = Mean(pooled, count=PRIOR_TRIES)
            rates.by_context[context] = own
        self.covariance.update((own.value - pooled) * (ack - pooled), LONG)
        own.update(ack, LONG)
        rates.pooled.update(ack, MEDIUM if tried.sent else LONG)
        rates.acked = tried.feedback == "ack"
        rates.at = self.clock


def _first_activity(notice: Notice) -> Mean:
    return Mean(0.0 if notice in ("free", "vacant") else 1.0, count=1.0)
