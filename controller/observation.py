"""A slot as learners see it: the report, joined with what the link knew about it."""

from msgspec import Struct

from controller.chain.outcome import Outcome
from controller.decision import CdState
from controller.report import Feedback


class Observation(Struct, frozen=True, gc=False):
    feedback: Feedback
    sent: bool
    rate: float = 0.0  # of the packet sent
    state: CdState = "unknown"  # when the slot began
    waiting: int = 0
    outcome: Outcome | None = None
    snr: float | None = None  # γs, linear
    pu_snr: float | None = None  # γps, linear
    stranded: int = 0  # packets lost in this slot only because P stayed unknown


def is_fresh(state: CdState, waiting: int) -> bool:
    """Whether this is CD state 0. Every other state follows a NACK."""
    return state == "unknown" and waiting == 0
