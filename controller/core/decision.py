"""What the controller tells the radio. Standard library only: the client imports it."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

CdState = Literal["unknown", "mutual", "known"]


@dataclass
class Decision:
    """What to do in a coming slot, and which packets the reported slot settled."""

    __pydantic_config__: ClassVar[dict[str, Any]] = {"use_attribute_docstrings": True}

    # True in the stand-in that a Client returns when it has no decision from the controller.
    fallback: ClassVar[bool] = False

    slot: int
    """The slot that this decision is for."""
    a_s: int
    """Whether to transmit in that slot: 1 or 0."""
    label: int
    """The packet to send; 0 when idle. A link never reuses a label."""
    retransmission: bool
    """Whether this packet has been on air."""
    rate: float
    """The packet's rate in bit/s/Hz, the same in every retransmission; 0 when idle."""
    decoded: list[int]
    """Labels received thanks to the reported slot, directly or through a chain."""
    dropped: list[int]
    """Labels that will never be sent again. Queue their payloads anew."""
    state: CdState
    """The chain-decoding state."""
    waiting: int
    """In state `unknown`, how many SU packets wait on the PU's packet."""
    nu: float
    """The learner's access level, from 0 to 2."""
    r_s: float
    """The rate for new packets: that of the one ordered, or else the mean of the recent ones."""
    keep: list[int] | None
    """When transmitting: the slots whose recordings this process of the PU still needs."""
    idle_reason: str | None = None
    """Null when sending. Else why not, such as `policy`, `listening`, `resting`, `silenced`,
    `not_allowed`, `no_data`, `no_feedback` or `no_grant`."""
