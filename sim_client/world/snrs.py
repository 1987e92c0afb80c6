"""Hands out the fades slot by slot. NumPy draws them in blocks: see channel.py."""

from collections.abc import Callable

from mypy_extensions import mypyc_attr

# The SNRs of the SU, of the PU and of both together at the SU's receiver; then the PU's at its
# own, alone and under the SU.
SlotSnrs = tuple[float, float, float, float, float]


@mypyc_attr(serializable=True)
class Snrs:
    """They do not depend on what the SU does."""

    def __init__(self, draw: Callable[[], list[float]]) -> None:
        self._draw = draw
        self._block: list[float] = []  # five numbers a slot
        self._at = 0

    def __iter__(self) -> "Snrs":
        return self

    def __next__(self) -> SlotSnrs:
        return self.take()

    def take(self) -> SlotSnrs:
        snrs = self.peek()
        self._at += 5
        return snrs

    def peek(self) -> SlotSnrs:
        """Those of the coming slot."""
        if self._at == len(self._block):
            self._block = self._draw()
            self._at = 0
        block = self._block
        at = self._at
        return block[at], block[at + 1], block[at + 2], block[at + 3], block[at + 4]
