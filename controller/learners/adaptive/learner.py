"""The default learner. It sends when the SU's gain is worth the PU's loss, at a learned price.

In the paper's world every slot harms the PU alike, so the price only sorts the states of the
chain by their gain. That is the ν policy.
"""

from math import log

from msgspec import field

from controller.chain.graph import Graph
from controller.chain.observation import Bid, Observation, Outlook
from controller.chain.policy import is_worth_patience
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig
from controller.learners.adaptive.bandit import RateBandit
from controller.learners.adaptive.price import BATCH, Price
from controller.learners.adaptive.rate import RatePicker
from controller.learners.base import Learner
from controller.mean import MEDIUM, RECENT, SHORT, Mean
from controller.pu.guard import FEWEST_IDLE, LEAST_HARM, Guard
from controller.pu.harm import HarmModel
from controller.pu.timetable import CYCLE
from controller.units import OCTAVES, nearest

UNTIED_GAIN = 0.6  # of a packet that is not tied to P, as in the paper
# Nepers. Where fades last, a transmission also tells how they stand, the more the older the last.
CURIOSITY = 2.0
# Where they do not, a PU that has already reacted has less to lose, so bursts cost it less.
MOMENTUM = 1.5
MOST_ALLOWED = 1.25  # budgets at which savings are spent


class AdaptiveLearner(Learner, tag="adaptive"):
    """`nu` and `r_s` are running means of what it chose. No choice depends on them."""

    nu: float = FEWEST_IDLE
    r_s: float = 1.0
    price: Price = field(default_factory=Price)
    picker: RatePicker = field(default_factory=RatePicker)
    bandit: RateBandit = field(default_factory=RateBandit)
    trusts_snr: bool = False
    bids: int = 0  # since the last step of the price
    spent: float = 0.0  # what they were expected to cost
    sending: Mean = field(default_factory=Mean)  # the chance in the last few slots
    # Behind ν and R_s.
    when_known: Mean = field(default_factory=lambda: Mean(FEWEST_IDLE, count=1.0))
    when_untied: Mean = field(default_factory=Mean)
    since_known: int = 0
    rate: Mean = field(default_factory=Mean)
    memory: float = MEDIUM

    def bid(self, graph: Graph, outlook: Outlook, guard: Guard) -> Bid:
        weight, fades_last, is_tied = guard.model.weight, guard.model.fades_last, graph.is_tied()
        # In the paper's world, a chain under way is as good as a P that is known, and all else
        # ranks below them. A forecast of one slot can miss that.
        bid = self.picker.forecast(pu_known=graph.pu_known or (is_tied and not fades_last))
        is_untied = not (graph.pu_known or is_tied)
        if not self.trusts_snr:
            bid.gain = UNTIED_GAIN if is_untied and self.rate.count else 1.0
        elif is_untied and not fades_last:
            bid.gain = min(bid.gain, UNTIED_GAIN)
        harm = (outlook.cost + LEAST_HARM * (outlook.activity + FEWEST_IDLE)) / outlook.markup
        bonus = weight * CURIOSITY * bid.age / OCTAVES / outlook.markup
        if outlook.reacts:
            bonus += (1.0 - weight) * MOMENTUM * self.sending.value
        bid.log_worth = log(bid.gain / harm) + bonus
        bid.chance = self.price.chance(bid.log_worth, weight)
        bid.state = "known" if graph.pu_known else "tied" if is_tied else "untied"
        return bid

    def offer(self, graph: Graph, bid: Bid, rates: list[float] | None) -> tuple[float, bool]:
        if not self.trusts_snr:
            rate = nearest(self.bandit.rate, rates)
            return rate, is_worth_patience(graph, rate, outdated=1.0)
        return self.picker.choose(graph, bid, rates)

    def on_bid(self, bid: Bid, outlook: Outlook, guard: Guard, budget: float) -> None:
        self.spent += bid.chance * outlook.cost
        self.bids += 1
        if self.bids < BATCH:
            return
        ledger, spent, self.spent, self.bids = guard.ledger, self.spent / BATCH, 0.0, 0
        allowance = budget * ledger.alone
        if outlook.reacts:
            allowance *= CYCLE / (CYCLE - guard.quiet)
            self.sending.update(bid.chance, SHORT / BATCH)
        if allowance > 0.0:
            allowed = 1.0 + ledger.credit / ledger.depth
            if not outlook.reacts:  # the expected costs are then close to those booked
                allowed = min(allowed, MOST_ALLOWED)
            self.price.step(chance=bid.chance, spent=spent / allowance, allowed=allowed)
        elif not spent:  # there is no PU to earn from, nor to harm
            self.price.step(chance=bid.chance, spent=0.0, allowed=1.0)
        self._show(bid, outlook, guard.model)

    def on_slot(self, seen: Observation, decoders: Decoders, config: LinkConfig) -> None:
        self.picker.learn(seen, decoders)
        if not self.trusts_snr:
            self.bandit.learn(seen, config.rates)
        if seen.packet is not None and seen.outcome is not None:
            self.rate.update(seen.packet.rate, self.memory)
            self.r_s = self.rate.value
            is_telling = decoders.su.snr_is_usable or self.picker.clear.lasts()
            self.trusts_snr = is_telling and self.picker.snr_varies()
            if self.trusts_snr:  # should that end, the bandit starts from here
                self.bandit.rate = self.r_s

    def on_upset(self) -> None:
        self.price.start_over()
        self.when_known.count /= 4
        self.when_untied.count /= 4

    def _show(self, bid: Bid, outlook: Outlook, model: HarmModel) -> None:
        weight, longest = model.weight, min(RECENT, model.clock / 3)  # so the start is forgotten
        self.memory = MEDIUM + longest * (1.0 if outlook.reacts else weight * weight)
        chance, memory = min(bid.chance, 1.0 - outlook.listening), self.memory / BATCH
        if bid.state == "known":
            self.when_known.update(chance, memory)
            self.since_known = 0
        elif bid.state == "untied":
            self.when_untied.update(chance, memory)
            self.since_known += BATCH
            if self.since_known > self.memory:  # P is hardly ever known: ask the price
                if_known = self.price.chance(bid.log_worth - log(bid.gain), weight)
                self.when_known.update(max(chance, if_known), memory)
        self.nu = self.when_known.value + self.when_untied.value
