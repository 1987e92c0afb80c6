"""The SU's packets, and what one report settles of them."""

from collections.abc import Collection


class Packet:
    def __init__(self, label: int = 0, rate: float = 0.0) -> None:
        self.label = label
        self.rate = rate

    def matches(self, other: "Packet | None") -> bool:
        """By its label, since a link that was restored holds two objects for one packet."""
        return other is not None and other.label == self.label


def labels(packets: list[Packet]) -> list[int]:
    return [packet.label for packet in packets]


def bits(packets: list[Packet], start: float = 0.0) -> float:
    """Their rates, summed."""
    # Compiled, a generator would be added up in a loop, which rounds otherwise than `sum`.
    return sum([packet.rate for packet in packets], start) if packets else start


class Settlement:
    """The packets whose fate one report decided."""

    def __init__(self) -> None:
        self.decoded: list[Packet] = []
        self.dropped: list[Packet] = []
        self.missing = 0  # packets that the graph expected, but the receiver lacks
        self.unexpected = 0  # the reverse
        self.false_repeats = 0  # P was thought to be known, but the PU had moved on

    def believe(self, received: Collection[int]) -> None:
        """Sort what was settled by the receiver's CRC results, not by the graph's predictions."""
        missing = [packet for packet in self.decoded if packet.label not in received]
        unexpected = [packet for packet in self.dropped if packet.label in received]
        if missing or unexpected:
            self.decoded[:] = [p for p in self.decoded if p.label in received] + unexpected
            self.dropped = [p for p in self.dropped if p.label not in received] + missing
            self.missing += len(missing)
            self.unexpected += len(unexpected)
