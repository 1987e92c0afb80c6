"""A link as it is stored: a snapshot, and a line for each slot since.

A line costs a twentieth of a snapshot. It holds the order as well as the report, so that a later
release, whose learner might decide otherwise, still replays it to the same chains and labels.
"""

import struct
from collections.abc import Iterator
from typing import Any

import msgspec

from controller.chain.graph import Packet
from controller.chain.lane import Lane
from controller.chain.observation import Wish
from controller.config import LinkConfig
from controller.decision import Decision
from controller.link import Link
from controller.pu.records import Permit
from controller.report import FIELDS, Report, values_of
from controller.state import LinkState
from controller.storage.old import format_3, format_4
from controller.storage.old.migration import upgraded
from controller.storage.records import Row
from controller.storage.state_file import FORMAT_VERSION

_HEADER = struct.Struct(">cI")  # a byte that no MessagePack starts with, and the part's length
_MARK = b"\xc1"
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
    # Since format 5.
    chance: float = 0.0
    idle_reason: str | None = None


def snapshot(link: Link) -> Row:
    # Defaults are written out too, so that a later release's cannot change this link.
    settings = link.config.model_dump_json(exclude_none=True)
    packed = _pack((settings, link.state, FORMAT_VERSION))
    return Row(settings, _HEADER.pack(_MARK, len(packed)) + packed)


def line(report: Report, decision: Decision, lane: Lane) -> bytes:
    """The lane is the one for which the decision was made."""
    given = (decision.label, decision.rate, values_of(report), decision.dropped)
    packed = _pack((*given, lane.bid.wish, lane.chance, decision.idle_reason))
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
            _replay(lines, Link.resume(config, state))
        elif stored.format == 4:
            state = format_4.upgraded(bytes(stored.state), config)
            _replay(lines, Link.resume(config, state))
        else:
            state = upgraded(bytes(stored.state), config)
            with format_3.old_rules(state):
                _replay(lines, Link.resume(config, state))
    except Exception as error:  # one link must not keep the others from starting
        raise ValueError(repr(error)[:300]) from error
    return Link.resume(config, state)


def _replay(lines: list[bytes], link: Link) -> None:
    """Each step takes its report as usual, and then ends with the order that was really given."""
    for packed in lines:
        line = msgspec.msgpack.decode(packed, type=_Line)
        report = Report.model_construct(**dict(zip(FIELDS, line.report, strict=False)))
        opening = link.take(report)
        if line.wish is not None:
            opening.bid.wish = line.wish
        packet = Packet(label=line.label, rate=line.rate) if line.label else None
        root = opening.lane.graph.root
        if packet or (root and root.label in line.dropped):
            packet = opening.lane.root_to_resend(packet == root, None, opening.settled) or packet
        link.order(opening, packet, Permit(chance=line.chance, reason=line.idle_reason or "policy"))
