"""A link as it is stored: a snapshot, and a line for each slot since.

A line costs a twentieth of a snapshot. It holds the order as well as the report, so that a later
release, whose learner might decide otherwise, still replays it to the same chains and labels.
"""

import struct
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import msgspec

from controller.chain.observation import Wish
from controller.config import LinkConfig
from controller.decision import Decision
from controller.link import Link
from controller.replay import Order, ReplayedLink
from controller.report import Report
from controller.state import LinkState
from controller.storage.old import format_3
from controller.storage.old.migration import upgraded
from controller.storage.records import Row
from controller.storage.state_file import FORMAT_VERSION

_HEADER = struct.Struct(">cI")  # a byte that no MessagePack starts with, and the part's length
_MARK = b"\xc1"
# Lines hold these by position, so new ones go last.
_FIELDS = (
    *("y_p", "received", "pu_received", "y_s", "snr_db", "snr", "pu_snr_db", "pu_snr"),
    *("pu_rate", "has_data", "a_s", "slot", "session", "grant"),
)
_values = attrgetter(*_FIELDS)
_pack = msgspec.msgpack.Encoder().encode
_states = msgspec.msgpack.Decoder(LinkState)


class _Snapshot(msgspec.Struct, array_like=True):
    settings: str
    state: msgspec.Raw
    format: int = 3  # which did not name itself


class _Line(msgspec.Struct, array_like=True):
    label: int
    rate: float
    report: list[Any]
    # Since format 4.
    dropped: list[int] = []
    wish: Wish | None = None


def snapshot(link: Link) -> Row:
    # Defaults are written out too, so that a later release's cannot change this link.
    settings = link.config.model_dump_json(exclude_none=True)
    packed = _pack((settings, link.state, FORMAT_VERSION))
    return Row(settings, _HEADER.pack(_MARK, len(packed)) + packed)


def line(report: Report, decision: Decision, wish: Wish | None = None) -> bytes:
    packed = _pack((decision.label, decision.rate, _values(report), decision.dropped, wish))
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
        if not row.state.startswith(_MARK):  # formats 1 and 2 stored a bare state
            config = LinkConfig.model_validate_json(row.settings)
            return Link.resume(config, upgraded(row.state, config))
        first, *lines = _parts(row.state)
        stored = msgspec.msgpack.decode(first, type=_Snapshot)
        config = LinkConfig.model_validate_json(stored.settings)
        if stored.format == FORMAT_VERSION:
            state = _states.decode(stored.state)
            _replay(lines, ReplayedLink.resume(config, state))
        else:
            state = upgraded(bytes(stored.state), config)
            with format_3.old_rules(state):
                _replay(lines, ReplayedLink.resume(config, state))
    except Exception as error:  # one link must not keep the others from starting
        raise ValueError(repr(error)[:300]) from error
    return Link.resume(config, state)


def _replay(lines: list[bytes], link: ReplayedLink) -> None:
    for packed in lines:
        line = msgspec.msgpack.decode(packed, type=_Line)
        report = Report.model_construct(**dict(zip(_FIELDS, line.report, strict=False)))
        link.follow(
            report, Order(label=line.label, rate=line.rate, dropped=line.dropped, wish=line.wish)
        )
