"""A slot as learners see it: the report, joined with what the link knew about it."""

from collections.abc import Sequence

from msgspec import Struct

from controller.chain.graph import Packet
from controller.chain.outcome import Outcome
from controller.decision import CdState
from controller.report import Feedback


class Observation(Struct, frozen=True, gc=False):
    feedback: Feedback
    sent: bool
    rate: float = 0.0  # of the packet sent
    state: CdState = "unknown"  # when the slot began
    withheld: bool = False  # the learner chose to send, but the radio did not
    outcome: Outcome | None = None
    snr: float | None = None  # γs, linear
    pu_snr: float | None = None  # γps, linear
    stranded: int = 0  # packets lost in this slot only because P stayed unknown
    decoded: Sequence[Packet] = ()  # thanks to this slot
