"""The client's own books, which keep its guarantee whatever the controller remembers.

A label is open from when the radio is handed it until it is listed, once.
"""

from collections.abc import Iterable

from controller.core.decision import Decision


class Labels:
    def __init__(self) -> None:
        self.highest = 0
        self.offers: dict[int, Decision] = {}  # by slot: decisions that have come
        self.orders: dict[int, int] = {}  # by slot: labels handed, until the slot is reported
        self._open: set[int] = set()
        self._received: set[int] = set()  # open or settled ones that the receiver has
        self._settled: list[int] = []  # not listed yet

    def accept(self, slot: int, decision: Decision) -> bool:
        """Take a reply, unless it shows that the controller has lost track of the labels."""
        label = decision.label
        if decision.retransmission:
            if label not in self._open:
                return False
        elif label:
            if label <= self.highest:
                return False
            self.highest = label
        if decision.decoded or decision.dropped:
            self.confirm(decision.decoded)
            self._settle(decision.decoded + decision.dropped)
        self.offers[slot] = decision
        return True

    def hand(self, slot: int) -> Decision | None:
        decision = self.offers.get(slot)
        if decision is not None and decision.a_s:
            self.orders[slot] = decision.label
            self._open.add(decision.label)
        return decision

    def confirm(self, received: Iterable[int]) -> None:
        self._received.update(
            label for label in received if label in self._open or label in self._settled
        )

    def close_slot(self, slot: int) -> bool:
        """The slot is over. Say whether the radio had been told to send in it."""
        self.offers.pop(slot, None)
        return self.orders.pop(slot, None) is not None

    def give_up(self) -> None:
        """Nothing that the controller has said so far will be followed up."""
        self.offers.clear()
        self._settle(sorted(self._open))

    def take_settled(self) -> tuple[list[int], list[int]]:
        """Those decoded and those dropped. One that is about to go on air waits for that."""
        if not self._settled:
            return [], []
        on_order = set(self.orders.values())
        settled = self._settled
        self._settled = [label for label in settled if label in on_order]
        ready = [label for label in settled if label not in on_order]
        decoded = [label for label in ready if label in self._received]
        dropped = [label for label in ready if label not in self._received]
        self._received.difference_update(decoded)
        return decoded, dropped

    def _settle(self, labels: list[int]) -> None:
        for label in labels:
            if label in self._open:
                self._open.remove(label)
                self._settled.append(label)
        for slot in [slot for slot, offer in self.offers.items() if offer.label in labels]:
            del self.offers[slot]
