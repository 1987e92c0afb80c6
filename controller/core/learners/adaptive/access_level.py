"""The paper's ν, read off what the learner chose. It is only for display."""

from dataclasses import dataclass, field

from controller.core.chain.observation import Bid
from controller.core.guard.records import Quote
from controller.core.maths.mean import MEDIUM, RECENT, Mean


@dataclass(slots=True)
class AccessLevel:
    """The mean chance of sending when P is known, plus that when nothing is tied to P."""

    when_known: Mean = field(default_factory=lambda: Mean(0.0, count=1.0))
    when_untied: Mean = field(default_factory=Mean)
    slots: int = 0
    since_known: int = 0
    memory: float = float(MEDIUM)  # slots

    @property
    def nu(self) -> float:
        return self.when_known.value + self.when_untied.value

    def on_bids(self, bid: Bid, quote: Quote, *, if_known: float, slots: int) -> None:
        """One bid stands for so many slots. `if_known` is its chance, had P been known."""
        self.slots += slots
        # Lasting fades and quiet periods make the chances swing, so they need a longer mean.
        swing = 1.0 if quote.block else quote.prediction.persistence**2
        self.memory = MEDIUM + swing * min(float(RECENT), self.slots / 3)
        if bid.state == "known":
            self.when_known.update(bid.chance, self.memory / slots)
            self.since_known = 0
        elif bid.state == "untied":
            self.when_untied.update(bid.chance, self.memory / slots)
            self.since_known += slots
            if self.since_known > self.memory:  # P is hardly ever known
                self.when_known.update(max(bid.chance, if_known), self.memory / slots)

    def forget(self) -> None:
        self.when_known.count /= 4
        self.when_untied.count /= 4
