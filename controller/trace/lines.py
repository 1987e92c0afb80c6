"""The parts of a trace's lines that an audit reads. A value out of range spoils its line."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from controller.pu.account import Books

# The first had no counts of the PU's, no `end` lines, and an estimate that may be biased.
FORMAT = 2

_LAST_TIME = 2.5e11  # before the year 10000
_LARGEST_SUM = 1e60

Count = Annotated[int, Meta(ge=0, le=2**53)]
Share = Annotated[float, Meta(ge=0, le=1)]
Amount = Annotated[float, Meta(ge=-_LARGEST_SUM, le=_LARGEST_SUM)]


class PuLine(Struct, gc=False):
    """The link's running counts of the PU."""

    tries: Count = 0
    acks: Count = 0
    drops: Count = 0
    bits: Amount = 0.0
    failures: Count = 0  # in a row, up to now
    longest_failures: Count = 0


class TracedBooks(Books, gc=False):
    hidden_error: float = 0.0  # only in format 1

    @property
    def is_sane(self) -> bool:
        return all(abs(value) <= _LARGEST_SUM for value in msgspec.structs.astuple(self))


class TracedSettings(Struct, gc=False):
    learner: str = "adaptive"
    max_pu_loss: Share = 0.0
    slot_ms: Annotated[float, Meta(ge=1e-3, le=1e6)] = 1.0
    turn: tuple[Count, Count] | None = None
    max_pu_failures: Count | None = None
    max_pu_drops: Share | None = None
    pu_floor: Amount | None = None
    max_duty: Share | None = None


class DecisionPart(Struct, gc=False):
    a_s: int = 0
    idle_reason: str | None = None


class Line(Struct, gc=False):
    """The fields of all events together."""

    time: Annotated[float, Meta(ge=0, le=_LAST_TIME)]
    event: str
    # slot, and start
    decision: DecisionPart | None = None
    slots: Count = 0
    sent: Count = 0
    gaps: Count = 0
    unordered: Count = 0
    books: TracedBooks = msgspec.field(default_factory=TracedBooks)
    pu: PuLine = msgspec.field(default_factory=PuLine)
    limits: dict[str, Amount] = {}
    is_window_full: bool = False
    # start
    format: int = 1
    follows: bool = False
    settings: dict[str, Any] = {}
    seed: str = ""
    # the others
    silenced: bool = False
    old: Any = None
    new: Any = None
    ok: bool = True
    lines: Count = 0
    continues: bool = False
    cause: str = ""


DECODER = msgspec.json.Decoder(Line)
