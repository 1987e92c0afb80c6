"""What a line on the socket can say."""

import re
from typing import Annotated, Literal, cast, final

import msgspec
from msgspec import Meta

from controller.config import MAX_RATE
from controller.errors import MalformedError
from controller.report import MAX_RECEIVED, MAX_SLOT, Feedback, Report, Resync
from controller.service.parsing import parse

_Count = Annotated[int, Meta(ge=0, le=MAX_SLOT)]
_LINK = re.compile(rb'"link"\s*:\s*"([\w.-]{1,64})"')


class ReportLine(Report):
    link: str


@final
class ResyncLine(Resync):
    link: str
    resync: Literal[True]


class _PlainReportLine(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A ReportLine with nothing to correct or explain. It saves a tenth of a decision's time."""

    link: str
    y_p: Feedback
    received: Annotated[list[_Count], Meta(max_length=MAX_RECEIVED)] | None = None
    pu_received: bool | None = None
    y_s: Annotated[int, Meta(ge=1, le=7)] | None = None
    snr_db: float | None = None
    snr: Annotated[float, Meta(ge=0)] | None = None
    pu_snr_db: float | None = None
    pu_snr: Annotated[float, Meta(ge=0)] | None = None
    pu_rate: Annotated[float, Meta(ge=0, le=MAX_RATE)] | None = None
    has_data: bool | None = None
    a_s: Literal[0, 1] | None = None
    slot: _Count | None = None
    session: _Count | None = None


_decode_plain = msgspec.json.Decoder(_PlainReportLine).decode


def parse_line(line: bytes) -> ReportLine | ResyncLine:
    try:
        plain = _decode_plain(line)
    except (msgspec.DecodeError, UnicodeError):
        return _parse_fully(line)
    if None in (plain.snr, plain.snr_db) and None in (plain.pu_snr, plain.pu_snr_db):
        return cast(ReportLine, plain)  # a link only reads the fields
    return _parse_fully(line)


def link_in(line: bytes) -> str:
    """The link that a refused line seems to be for."""
    found = _LINK.search(line)
    return found[1].decode() if found else ""


def _parse_fully(line: bytes) -> ReportLine | ResyncLine:
    try:
        return parse(ReportLine, line)
    except MalformedError:
        if b'"resync"' not in line:
            raise
        return parse(ResyncLine, line)
