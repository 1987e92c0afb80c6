"""The parts of a trace's lines that an audit reads. A value out of range spoils its line."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

# The first had no counts of the PU's, no `end` lines, and an estimate that may be biased.
# The second came from a guard that decided otherwise, and had no phones, and kept no link from
# sending beside the same PU as another.
FORMAT = 3
FIRST_WITH_COUNTS = 2
FIRST_TO_GIVE_WAY = 3
MOST_LOST_TO_A_KILL = 10_000  # slots; the writer is 0.2 s behind

_LAST_TIME = 2.5e11  # before the year 10000
_LARGEST_SUM = 1e60

Count = Annotated[int, Meta(ge=0, le=2**53)]
Amount = Annotated[float, Meta(ge=-_LARGEST_SUM, le=_LARGEST_SUM)]


class PuLine(Struct, gc=False):
    """The link's running counts of the PU."""

    tries: Count = 0
    acks: Count = 0
    drops: Count = 0
    bits: Amount = 0.0
    failures: Count = 0  # in a row, up to now
    longest_failures: Count = 0
    doubts: Count = 0  # drops that may have gone unheard


class PhoneLine(Struct, gc=False):
    """The link's running sums for one phone. They begin anew if it was forgotten meanwhile."""

    pu_id: Count = 0
    first_heard: Count = 0
    tries: Count = 0
    acks: Count = 0
    drops: Count = 0
    failures: Count = 0
    longest_failures: Count = 0
    under_su: Count = 0  # what `max_pu_failures` is a limit on
    drop_share: Amount = 0.0  # and `max_pu_drops`
    got: Amount = 0.0
    direct: Amount = 0.0
    direct_variance: Amount = 0.0
    exposure: Amount = 0.0


def failures_at(line: PuLine | PhoneLine, earlier: PuLine | PhoneLine) -> int:
    """The run of failures. A record may have been set and ended between the two lines."""
    is_record = line.longest_failures > earlier.longest_failures
    return line.longest_failures if is_record else line.failures


class TracedBooks(Struct, gc=False):
    """The guard's `Books`, in their order, some under the names that the first format gave them."""

    slots: int = 0
    tries: int = 0
    got: float = 0.0
    visible: float = 0.0
    visible_variance: float = 0.0
    surprise: float = 0.0
    allowed: float = 0.0
    exposure: float = 0.0
    hidden: float = 0.0
    cycles: int = 0
    sum_s: float = 0.0
    sum_e: float = 0.0
    sum_ss: float = 0.0
    sum_se: float = 0.0
    sum_ee: float = 0.0


class ReadBooks(TracedBooks, gc=False):
    hidden_error: float = 0.0  # only in format 1

    @property
    def is_sane(self) -> bool:
        return all(abs(value) <= _LARGEST_SUM for value in msgspec.structs.astuple(self))


class GrantPart(Struct, gc=False):
    new: bool = False
    rate: Amount | None = None
    pu_id: Count | None = None


class ReportPart(Struct, gc=False):
    y_p: str = ""
    pu_rate: Amount | None = None
    pu_id: Count | None = None
    grant: GrantPart | bool | None = None


class DecisionPart(Struct, gc=False):
    slot: Count = 0
    a_s: int = 0
    idle_reason: str | None = None


class Line(Struct, gc=False):
    """The fields of all events together."""

    time: Annotated[float, Meta(ge=0, le=_LAST_TIME)]
    event: str
    # slot, and start
    report: ReportPart = msgspec.field(default_factory=ReportPart)
    decision: DecisionPart | None = None
    chance: Amount = 0.0
    slots: Count = 0
    sent: Count = 0
    gaps: Count = 0
    unordered: Count = 0
    books: ReadBooks = msgspec.field(default_factory=ReadBooks)
    pu: PuLine = msgspec.field(default_factory=PuLine)
    phones: list[PhoneLine] = []  # in a slot, only those whose sums have changed
    limits: dict[str, Amount] = {}
    # start
    format: int = 1
    follows: bool = False
    settings: dict[str, Any] = {}
    seed: str = ""
    # the others
    silenced: bool = False
    held: bool = False
    old: Any = None
    new: Any = None
    ok: bool = True
    lines: Count = 0
    continues: bool = False
    cause: str = ""
    other: str = ""


DECODER = msgspec.json.Decoder(Line)
