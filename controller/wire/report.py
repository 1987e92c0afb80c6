"""What the radio tells the controller at the end of a slot."""

import math
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
    with_config,
)
from typing_extensions import NotRequired, TypedDict

from controller.core.report import Feedback
from controller.core.settings import MAX_LANES, MAX_RATE
from controller.wire.lenient import BIT, FLAG, WHOLE

MAX_SLOT = 2**53  # the largest integer that every JSON parser keeps exact
MAX_RECEIVED = 8192

Count = Annotated[int, Field(ge=0, le=MAX_SLOT), WHOLE]


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _finite_or_absent(value: float | None) -> float | None:
    return value if value is None or math.isfinite(value) else None


_Measurement = Annotated[float | None, AfterValidator(_finite_or_absent)]


@with_config(ConfigDict(extra="forbid", use_attribute_docstrings=True))
class Grant(TypedDict):
    """The base station's order to the PU for one slot."""

    process: Annotated[int, Field(ge=0, lt=MAX_LANES), WHOLE]
    """The HARQ process, counted from 0."""
    new: Annotated[bool, FLAG]
    """True for a packet's first try, and false for a repeat. It is not the toggling bit."""
    rate: NotRequired[Annotated[float, Field(ge=0, le=MAX_RATE)] | None]
    """In bit/s/Hz, if it is known."""
    pu_id: NotRequired[Count | None]
    """The phone whose try it announces. `process` is then that phone's own number."""


_GRANT = TypeAdapter(Grant)


def _one_kind_of_grant(value: object) -> object:
    """Left to itself, the union would complain once for each of its members."""
    if isinstance(value, dict):
        return _GRANT.validate_python(value, strict=True)
    if value not in (None, False):
        raise ValueError('give {"process": …, "new": …}, or false if there is no grant')
    return None if value is None else False


class Report(BaseModel):
    """One slot as the radio saw it. A NaN or infinite SNR counts as absent."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        json_schema_extra={"examples": [{"y_p": "nack", "y_s": 3, "snr_db": 12.5, "pu_rate": 2}]},
    )

    y_p: Annotated[Feedback, BeforeValidator(_lower_case)]
    """The PU's feedback; `idle` if it sent nothing, `unknown` if it was not overheard."""
    received: Annotated[list[Count], Field(max_length=MAX_RECEIVED)] | None = None
    """The labels whose CRC passed thanks to this slot, chains included; `[]` if none."""
    pu_received: Annotated[bool, FLAG] | None = None
    """Whether the receiver now holds this slot's PU packet, decoded now or earlier."""
    y_s: Annotated[int, Field(ge=1, le=7), WHOLE] | None = None
    """The paper's outcome, for a radio without CRC results. If absent, the SNRs predict it."""
    snr_db: _Measurement = None
    """The SU link's SNR without interference, in dB."""
    snr: _Measurement = None
    """The same, linear."""
    pu_snr_db: _Measurement = None
    """The PU's SNR at the SU's receiver, in dB."""
    pu_snr: _Measurement = None
    """The same, linear."""
    pu_rate: Annotated[float, Field(ge=0, le=MAX_RATE)] | None = None
    """The rate of the PU's packet, in bit/s/Hz. If absent or 0, the link's, or the last given."""
    has_data: Annotated[bool, FLAG] | None = None
    """False if the radio has no new payload: a root may be resent, but no label is issued."""
    a_s: Annotated[int, Field(ge=0, le=1), BIT] | None = None
    """Whether the radio really transmitted. If absent, it did as it was told."""
    slot: Count | None = None
    """The slot's number. If absent, the one after the last report."""
    session: Count | None = None
    """If given, the report is refused unless the link's last resync named the same number."""
    grant: Annotated[Grant | Literal[False] | None, BeforeValidator(_one_kind_of_grant)] = None
    """With `harq_processes`: the PU's grant for slot + lanes, false if none, absent if missed."""
    may_send: Annotated[bool, FLAG] | None = None
    """False if the SU must keep out of slot + lanes, as out of a downlink slot."""
    pu_id: Count | None = None
    """The phone whose try this slot held, such as its RNTI. If absent, there is one PU."""

    @model_validator(mode="after")
    def _check_snrs(self) -> "Report":
        if self.snr is not None:
            _check_linear("snr", self.snr, self.snr_db)
        if self.pu_snr is not None:
            _check_linear("pu_snr", self.pu_snr, self.pu_snr_db)
        return self


class Resync(BaseModel):
    """What a client tells a link when it starts afresh."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    session: Count | None = None
    """A random number, which this client's reports will carry."""
    last_label: Annotated[int, Field(ge=0, le=MAX_SLOT // 2), WHOLE] = 0
    """The highest label that the client has seen. New labels will be higher."""


def _check_linear(name: str, linear: float, decibels: float | None) -> None:
    if decibels is not None:
        raise ValueError(f"give {name} or {name}_db, not both")
    if linear < 0:
        raise ValueError(f"{name} is linear and cannot be negative; for decibels use {name}_db")
