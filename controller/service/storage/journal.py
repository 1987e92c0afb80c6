"""A link as it is stored: a snapshot, and a line for each slot since.

A line costs a twentieth of a snapshot. It holds the order as well as the report, so that a later
release, whose learner might decide otherwise, still replays it to the same chains and labels.
"""

import struct
from collections.abc import Iterator
from operator import attrgetter

import msgspec

from controller.chain.graph import Packet
from controller.config import LinkConfig
from controller.decision import Decision
from controller.errors import ControllerError
from controller.link import Link, LinkState
from controller.report import Report
from controller.service.storage.database import Row
from controller.service.storage.migration import upgraded

_HEADER = struct.Struct(">cI")  # a byte that no MessagePack starts with, and the part's length
_MARK = b"\xc1"
# Lines hold these by position, so new ones go last.
_FIELDS = (
    *("y_p", "received", "pu_received", "y_s", "snr_db", "snr", "pu_snr_db", "pu_snr"),
    *("pu_rate", "has_data", "a_s", "slot", "session", "grant"),
)
_values = attrgetter(*_FIELDS)
_pack = msgspec.msgpack.Encoder().encode
_snapshots = msgspec.msgpack.Decoder(tuple[str, LinkState])


def snapshot(link: Link) -> Row:
    # Defaults are written out too, so that a later release's cannot change this link.
    settings = link.config.model_dump_json(exclude_none=True)
    packed = _pack((settings, link.state))
    return Row(settings, _HEADER.pack(_MARK, len(packed)) + packed)


def line(report: Report, decision: Decision) -> bytes:
    packed = _pack((decision.label, decision.rate, _values(report)))
    return _HEADER.pack(_MARK, len(packed)) + packed


def _parts(state: bytes) -> Iterator[bytes]:
    end = 0
    while end < len(state):
        start = end + _HEADER.size
        end = start + _HEADER.unpack_from(state, end)[1]
        yield state[start:end]


def restore(row: Row) -> Link:
    """From any format. A ValueError means that the row holds no link."""
    try:
        if not row.state.startswith(_MARK):
            return Link.resume(LinkConfig.model_validate_json(row.settings), upgraded(row.state))
        first, *lines = _parts(row.state)
        settings, state = _snapshots.decode(first)
        link = Link.resume(LinkConfig.model_validate_json(settings), state)
        for packed in lines:
            label, rate, values = msgspec.msgpack.decode(packed)
            report = Report.model_construct(**dict(zip(_FIELDS, values, strict=False)))
            link.replay(report, Packet(label, rate))
    except (msgspec.MsgspecError, ControllerError, LookupError, TypeError, struct.error) as error:
        raise ValueError(error) from None
    return link
