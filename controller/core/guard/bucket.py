"""The token bucket."""

from dataclasses import dataclass


@dataclass(slots=True)
class Bucket:
    """What it cannot hold is lost. A debt has no bound, and is never forgiven.

    >>> bucket = Bucket()
    >>> bucket.add(8.0, depth=5.0)
    >>> bucket.add(-7.0, depth=5.0)
    >>> bucket.forfeit_savings()
    >>> bucket.level
    -2.0
    """

    level: float = 0.0

    def add(self, amount: float, *, depth: float) -> None:
        level = self.level + amount
        self.level = level if level < depth else depth

    def forfeit_savings(self) -> None:
        self.level = min(self.level, 0.0)
