"""The default learner. It sends when the SU's gain is worth the PU's loss, at a learned price.

In the paper's world every slot harms the PU alike, so the price only sorts the states of the
chain by their gain. That is the ν policy.
"""

from dataclasses import dataclass, field
from math import log
from typing import Final

from controller.core.chain.crc_results import Decoders
from controller.core.chain.graph import Graph
from controller.core.chain.observation import Bid, Observation
from controller.core.chain.policy import is_worth_patience
from controller.core.guard.records import Quote, Try
from controller.core.learners.adaptive.access_level import AccessLevel
from controller.core.learners.adaptive.bandit import RateBandit
from controller.core.learners.adaptive.price import BATCH, Prices
from controller.core.learners.adaptive.rate import RatePicker
from controller.core.learners.base import Learner
from controller.core.maths.mean import SHORT, Mean
from controller.core.maths.units import OCTAVES, logistic, nearest
from controller.core.settings import Settings

UNTIED_GAIN: Final = 0.6  # of a packet that is not tied to P, as in the paper
# Nepers. Where fades last, a transmission also tells how they stand, the more the older the last.
CURIOSITY: Final = 2.0
# Where they do not, a PU that has already reacted has less to lose, so bursts cost it less.
MOMENTUM: Final = 1.5
REPEAT: Final = 1.0  # an outer loop heeds only first tries, so it loses less by a spoilt repeat
# Of the choice, in nepers: hard in the paper's world, and softer where the past predicts.
SOFTNESS: Final = 0.015
MORE_IF_LASTING: Final = 0.05


@dataclass(slots=True)
class AdaptiveLearner(Learner):
    """`nu` and `r_s` are running means of what it chose. No choice depends on them."""

    kind: str = "adaptive"
    r_s: float = 1.0
    prices: Prices = field(default_factory=Prices)
    picker: RatePicker = field(default_factory=RatePicker)
    bandit: RateBandit = field(default_factory=RateBandit)
    trusts_snr: bool = False
    bids: int = 0  # since the means below last took one
    latest_chance: Mean = field(default_factory=Mean)
    access: AccessLevel = field(default_factory=AccessLevel)
    rate: Mean = field(default_factory=Mean)

    def bid(self, graph: Graph, quote: Quote, settings: Settings) -> Bid:
        persistence = quote.prediction.persistence
        fades_last = persistence >= 0.5
        is_tied = graph.is_tied()
        # In the paper's world, a chain under way is as good as a P that is known, and all else
        # ranks below them. A forecast of one slot can miss that.
        bid = self.picker.forecast(pu_known=graph.pu_known or (is_tied and not fades_last))
        is_untied = not (graph.pu_known or is_tied)
        if not self.trusts_snr:
            bid.gain = UNTIED_GAIN if is_untied and self.rate.count else 1.0
        elif is_untied and not fades_last:
            bid.gain = min(bid.gain, UNTIED_GAIN)
        bid.log_worth = log(bid.gain / self.prices.of_slot(quote, settings))
        bid.log_worth += persistence * CURIOSITY * bid.age / OCTAVES
        if quote.block is not None:
            repeat = REPEAT if quote.attempt > 1 else 0.0
            bid.log_worth += (1.0 - persistence) * (MOMENTUM * self.latest_chance.value + repeat)
        bid.chance = _chance(bid.log_worth, persistence)
        bid.state = "known" if graph.pu_known else "tied" if is_tied else "untied"
        return bid

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        if not self.trusts_snr:
            rate = nearest(self.bandit.rate, rates)
            return rate, is_worth_patience(graph, rate, outdated=1.0)
        return self.picker.choose(graph, bid, rates)

    def log_price(self) -> float | None:
        return self.prices.loss.log_price

    def on_bid(self, bid: Bid, quote: Quote, settings: Settings) -> None:
        self.prices.on_bid(bid.chance, quote, settings)
        self.bids += 1
        if self.bids < BATCH:
            return
        self.latest_chance.update(bid.chance, SHORT / BATCH)
        self.bids = 0
        if_known = _chance(bid.log_worth - log(bid.gain), quote.prediction.persistence)
        self.access.on_bids(bid, quote, if_known=if_known, slots=BATCH)
        self.nu = self.access.nu

    def on_try(self, tried: Try, settings: Settings) -> None:
        if settings.has_window_limits:
            self.prices.on_try(tried, settings)

    def on_slot(self, seen: Observation, decoders: Decoders, settings: Settings) -> None:
        self.picker.learn(seen, decoders)
        if not self.trusts_snr:
            self.bandit.learn(seen, settings.rates)
        if seen.packet is not None and seen.outcome is not None:
            self.rate.update(seen.packet.rate, self.access.memory)
            self.r_s = self.rate.value
            is_telling = decoders.su.snr_is_usable or self.picker.clear.lasts()
            self.trusts_snr = is_telling and self.picker.snr_varies()
            if self.trusts_snr:  # should that end, the bandit starts from here
                self.bandit.rate = self.r_s

    def on_lower_budget(self) -> None:
        self.prices.on_lower_budget()
        self.access.forget()


def _chance(log_worth: float, persistence: float) -> float:
    return logistic(log_worth / (SOFTNESS + MORE_IF_LASTING * persistence))
