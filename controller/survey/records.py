"""What every source is read into."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from controller.core.settings import Settings

MOST_BLOCKS = 275  # that a carrier has
ALL_BLOCKS = range(MOST_BLOCKS)
CARRIERS = 12  # in a resource block

# `other` only shows that the sniffer was listening, and `restart` that a new run of it begins.
Kind = Literal["try", "control", "other", "restart"]


@dataclass(slots=True)
class Event:
    """A transmission, as one line tells of it."""

    kind: Kind
    time: float = 0.0  # by the log's clock, in seconds
    frame: int = 0
    index: int = 0  # of the line's slot, in that frame
    delay: int = 0  # slots from there to the transmission
    blocks: tuple[range, ...] = (ALL_BLOCKS,)
    pu_id: int | None = None
    process: int = 0
    is_new: bool | None = None  # None if only the process's last try can tell
    bits: int = 0
    rate: float = 0.0  # in bit/s/Hz; 0 if it is not known
    crc: bool | None = None
    sinr_db: float | None = None  # at the base station
    heard_snr: float | None = None  # at the SU's receiver, linear
    # What follows from the tries before it and after it: see packets.py.
    attempt: int = 1
    gap: int = 0  # slots since the packet's last try
    has_failed: bool = False
    is_dropped: bool = False
    touches: bool = True  # the SU's blocks
    has_touched: bool = True  # this try, or an earlier one of its packet


@dataclass(slots=True)
class Slot:
    """One in which something was heard. Those between two such slots were empty."""

    number: int  # among the slots that the source covers
    index: int  # in its frame
    events: list[Event]
    is_first: bool = False  # nobody knows what came just before it
    is_allowed: bool = True

    @property
    def tries(self) -> list[Event]:
        """Those on the SU's blocks, and the repeats of those, wherever they fall."""
        return [event for event in self.events if event.kind == "try" and event.has_touched]


@dataclass
class Source:
    """What is known of the whole. It is complete once all slots have been read."""

    name: str
    processes: int | None  # of one phone; None without grants
    deadline: int | None = None  # the program's default, or the link's setting
    usual_lead: int = 4  # the K2 to take if none is logged
    has_crcs: bool = True
    may_be_tdd: bool = False  # without saying so
    slot_ms: float = 1.0
    leads: Counter[int] = field(default_factory=Counter)  # grants, by their K2
    cells: set[str] = field(default_factory=set)
    torn_lines: int = 0
    breaks: int = 0  # at which time is left out, since nothing was heard
    settings: Settings | None = None  # of a trace's link; None for a log

    @property
    def frame_slots(self) -> int:
        return max(round(10.0 / self.slot_ms), 1)


class Reader:
    """Of one program's log."""

    source: Source
    longest_pause_s: float  # between two lines, that still counts as an empty cell

    @staticmethod
    def knows(line: str) -> bool:
        """Whether only that program would write this line."""
        raise NotImplementedError

    def read(self, line: str) -> Event | None:
        """A KeyError or a ValueError means that the line is torn."""
        raise NotImplementedError
