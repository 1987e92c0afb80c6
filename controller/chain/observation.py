"""A slot as learners see it: the report, joined with what the link knew when it decided."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from controller.chain.graph import Packet
from controller.chain.outcome import Outcome
from controller.decision import CdState
from controller.report import Feedback
from controller.units import OCTAVES

# What was known of the PU before a slot: nothing, as it has no grants; or what its grant said.
Notice = Literal["untold", "granted", "free", "missed"]

# In place of an octave of the PU's pause, where a grant has said whether it will send.
GRANTED, UNGRANTED = OCTAVES, OCTAVES + 1


class Outlook(Struct, gc=False):
    """What was known when a slot was decided. It waits in the lane until the slot is reported."""

    context: int = 0  # of the PU's latest feedback
    pause: int = 0  # how long the PU had been silent, in octaves
    chance: float = 0.0  # with which a coin chose to send; 0 if no coin decided
    is_capped: bool = False  # the chance was held down, for the sake of listening
    age: int = 0  # of the SU's latest SNR, in octaves
    clear: float = 0.0  # the capacity that it gave, with P cancelled
    covered: float = 0.0  # and under P
    pu_readable: bool = False


class Try(Struct, frozen=True, gc=False):
    """How the PU fared in one slot. With grants, that comes out some slots later."""

    feedback: Feedback
    sent: bool  # by the SU
    outlook: Outlook
    pu_rate: float | None = None
    # `blind`: nothing will ever tell how it went. `missed`: its grant or its report was lost.
    sight: Literal["seen", "blind", "missed"] = "seen"


class Observation(Struct, frozen=True, gc=False):
    feedback: Feedback
    sent: bool
    outlook: Outlook
    packet: Packet | None = None  # that the SU sent
    state: CdState = "unknown"  # when the slot began
    outcome: Outcome | None = None
    snr: float | None = None  # γs, linear
    pu_snr: float | None = None  # γps, linear
    pu_rate: float | None = None
    decoded: Sequence[Packet] = ()  # thanks to this slot
