"""Which of a cell's slots are the uplink's."""

from controller.core.errors import MalformedError


class Tdd:
    """A pattern of downlink, special and uplink slots, which repeats from slot 0.

    >>> [slot for slot in range(10) if Tdd("DDDSU").is_uplink(slot)]
    [4, 9]
    """

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern.upper()
        if "U" not in self.pattern or set(self.pattern) - set("DSU"):
            raise MalformedError("tdd takes the letters D, S and U, with at least one U")

    def is_uplink(self, slot: int) -> bool:
        return self.pattern[slot % len(self.pattern)] == "U"
