"""The default learner. It sends when the SU's gain is worth the PU's loss, at a learned price.

In the paper's world every slot harms the PU alike, so the price only sorts the states of the
chain by their gain. That is the ν policy.
"""

from msgspec import field

from controller.chain.graph import Graph
from controller.chain.observation import Observation, Outlook, Try
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig
from controller.learners.adaptive.bandit import RateBandit
from controller.learners.adaptive.price import Price
from controller.learners.adaptive.rate import RatePicker
from controller.learners.adaptive.rests import Rests
from controller.learners.base import OUTDATED, Learner, is_worth_patience
from controller.pu.harm import FREE
from controller.pu.monitor import PuMonitor
from controller.units import clip, nearest

CHAIN_BONUS = 1.15  # for a transmission that feeds a chain under way
UNTIED_GAIN = 0.6  # without SNRs: of a packet that is not tied to P, as in the paper
# The share of slots left idle whatever the price, to keep ρ0 in view. Where fades last, EXPLORE
# more are, and that share of the budget goes on transmissions that look hopeless.
FEWEST_IDLE, MOST_IDLE, EXPLORE = 0.008, 0.3, 0.025
IDLE_WHILE_UNSURE = 5.0  # divided by the number of idle slots behind the estimate
SHOWN_MEMORY = 400.0  # slots behind ν, and packets behind R_s; four times as many if fades last


class AdaptiveLearner(Learner, tag="adaptive"):
    """`nu` and `r_s` are running means of what it chose. No choice depends on them."""

    r_s: float = 1.0
    price: Price = field(default_factory=Price)
    picker: RatePicker = field(default_factory=RatePicker)
    bandit: RateBandit = field(default_factory=RateBandit)
    rests: Rests = field(default_factory=Rests)
    budget: float = 0.0
    trusts_snr: bool = False
    packets: float = 0.0
    # The mean chance of sending in two states, and the slots behind each.
    when_known: float = 0.0
    when_untied: float = 0.0
    known_slots: float = 0.0
    untied_slots: float = 0.0

    def configure(self, config: LinkConfig) -> None:
        if config.max_pu_loss < self.budget:  # a tighter budget holds at once
            self.price.start_over()
        self.budget = config.max_pu_loss

    def account(self, seen: Try, pu: PuMonitor, config: LinkConfig) -> None:
        self.rests.learn(seen, pu, config.max_pu_loss)
        if pu.model.jumped:
            self.price.start_over()
        if not self.rests.left:
            self.price.keep_books(pu, config.max_pu_loss)

    def learn(
        self, seen: Observation, pu: PuMonitor, decoders: Decoders, config: LinkConfig
    ) -> None:
        self.picker.learn(seen, decoders)
        if not self.trusts_snr:
            self.bandit.learn(seen, config.rates)
        if seen.packet is not None and seen.outcome is not None:
            self.packets = min(self.packets + 1.0, SHOWN_MEMORY * (1.0 + 3.0 * pu.model.weight))
            self.r_s += (seen.packet.rate - self.r_s) / self.packets
            self.trusts_snr = decoders.su.snr_is_usable and self.picker.snr_varies
            if self.trusts_snr:  # should that end, the bandit starts from here
                self.bandit.rate = self.r_s

    def chance(self, graph: Graph, outlook: Outlook, pu: PuMonitor, budget: float) -> float:
        pu_known, is_tied, weight = graph.pu_known, graph.is_tied(), pu.model.weight
        # In the paper's world, a chain under way is as good as a P that is known.
        gain = self.picker.gain(outlook, pu_known or (is_tied and weight < 0.5))
        if not self.trusts_snr:
            gain = 1.0 if pu_known or is_tied or not self.packets else UNTIED_GAIN
        harm, relative_harm, idle_samples = pu.model.predict(outlook.context)
        activity = pu.pauses.activity[outlook.pause]
        worth = (gain * CHAIN_BONUS if is_tied else gain) / (relative_harm * (activity + FREE))
        chance = self.price.chance(worth, weight)
        self.price.step(chance, harm * activity, pu, budget)

        if chance < EXPLORE * budget * weight:
            chance = EXPLORE * budget * weight
        elif chance > 1.0 - MOST_IDLE:
            fewest = FEWEST_IDLE + EXPLORE * (weight if self.rests.pu_heard else 1.0)
            most = 1.0 - clip(IDLE_WHILE_UNSURE * activity / (idle_samples + 1), fewest, MOST_IDLE)
            if chance > most:
                chance, outlook.is_capped = most, True
        if not is_tied:
            self._show(chance, pu_known, weight)
        return chance

    def offer(
        self, graph: Graph, outlook: Outlook, rates: list[float] | None
    ) -> tuple[float, bool]:
        if not self.trusts_snr:
            rate = nearest(self.bandit.rate, rates)
            return rate, is_worth_patience(graph, rate, outdated=1.0)
        root = graph.due_for_retransmission()
        root_rate = 0.0 if root is None else root.rate
        rate, bits, arrives = self.picker.choose(outlook, graph.pu_known, rates, root_rate)
        return rate, arrives > 0 and arrives * graph.bits_at_stake() >= OUTDATED * bits

    def is_resting(self) -> bool:
        return self.rests.left > 0

    def pu_loss(self, pu: PuMonitor) -> tuple[float, float] | None:
        return self.rests.loss or pu.loss

    def _show(self, chance: float, pu_known: bool, weight: float) -> None:
        young, memory = self.price.steps / 4.0 + 2.0, SHOWN_MEMORY * (1.0 + 3.0 * weight)
        keep = 1.0 - 1.0 / (young if young < memory else memory)
        self.known_slots = keep * self.known_slots + pu_known
        self.untied_slots = keep * self.untied_slots + (not pu_known)
        if pu_known:
            self.when_known += (chance - self.when_known) / self.known_slots
        else:
            self.when_untied += (chance - self.when_untied) / self.untied_slots
            if self.known_slots < 0.4:  # P is hardly ever known: ask the price
                self.when_known = max(self.when_untied, self.price.chance(1.0, 0.0))
        self.nu = self.when_known + self.when_untied
