"""What a line on the socket can say."""

import re
from typing import Literal, final

from controller.core.errors import MalformedError
from controller.wire.parsing import parse
from controller.wire.report import Report, Resync

_LINK = re.compile(rb'"link"\s*:\s*"([\w.-]{1,64})"')


class ReportLine(Report):
    link: str


@final
class ResyncLine(Resync):
    link: str
    resync: Literal[True]


def link_in(line: bytes) -> str:
    """The link that a refused line seems to be for."""
    found = _LINK.search(line)
    return found[1].decode() if found else ""


def parse_line(line: bytes) -> ReportLine | ResyncLine:
    try:
        return parse(ReportLine, line)
    except MalformedError:
        if b'"resync"' not in line:
            raise
        return parse(ResyncLine, line)
