"""A quick way to read a report with nothing to correct or explain. It saves a tenth of a slot."""

from collections.abc import Callable
from typing import Annotated, Literal, TypeVar, cast

import msgspec
from msgspec import UNSET, Meta, UnsetType

from controller.config import MAX_LANES, MAX_RATE
from controller.report import MAX_RECEIVED, MAX_SLOT, Feedback

_Count = Annotated[int, Meta(ge=0, le=MAX_SLOT)]
_Parsed = TypeVar("_Parsed")


class _PlainGrant(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    process: Annotated[int, Meta(ge=0, lt=MAX_LANES)]
    new: bool
    rate: Annotated[float, Meta(ge=0, le=MAX_RATE)] | UnsetType | None = UNSET


class PlainReport(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The fields of Report. A property test keeps the two alike."""

    y_p: Feedback
    received: Annotated[list[_Count], Meta(max_length=MAX_RECEIVED)] | None = None
    pu_received: bool | None = None
    y_s: Annotated[int, Meta(ge=1, le=7)] | None = None
    snr_db: float | None = None
    snr: Annotated[float, Meta(ge=0)] | None = None
    pu_snr_db: float | None = None
    pu_snr: Annotated[float, Meta(ge=0)] | None = None
    pu_rate: Annotated[float, Meta(ge=0, le=MAX_RATE)] | None = None
    grant: _PlainGrant | bool | None = None
    has_data: bool | None = None
    a_s: Literal[0, 1] | None = None
    slot: _Count | None = None
    session: _Count | None = None


def quickly(
    plain: type[PlainReport], parse_fully: Callable[[bytes], _Parsed]
) -> Callable[[bytes], _Parsed]:
    """A parser that turns to `parse_fully` only for what is not plain."""
    decode = msgspec.json.Decoder(plain).decode

    def parse(data: bytes) -> _Parsed:
        try:
            report = decode(data)
        except (msgspec.DecodeError, UnicodeError):
            return parse_fully(data)
        is_clear = None in (report.snr, report.snr_db) and None in (report.pu_snr, report.pu_snr_db)
        if not is_clear or report.grant is True:
            return parse_fully(data)
        if report.grant:  # a Report holds it as a dictionary
            report.grant = msgspec.to_builtins(report.grant)
        return cast(_Parsed, report)  # a link only reads the fields

    return parse
