"""A link as it is stored: a snapshot, and a line for each slot since.

A line costs far less than a snapshot. It holds the order as well as the report, so that a later
release, whose learner might decide otherwise, still replays it to the same chains and labels.
"""

import struct
from collections.abc import Iterator
from typing import Final

import msgspec

from controller.core.decision import Decision
from controller.core.readings import Receipt
from controller.core.report import SlotReport
from controller.core.snapshot import Tree
from controller.link import Link
from controller.storage.old import format_4, format_5
from controller.storage.old.migration import upgraded
from controller.storage.records import Line, Row, Snapshot
from controller.storage.state_file import FORMAT_VERSION
from controller.wire.settings import LinkConfig

_HEADER: Final = struct.Struct(">cI")  # the mark, and the part's length
_MARK: Final = b"\xc1"  # no MessagePack starts with it
_pack: Final = msgspec.msgpack.Encoder().encode
_states = msgspec.msgpack.Decoder(Tree)


def snapshot(link: Link) -> Row:
    # Defaults are written out too, so that a later release's cannot change this link.
    settings = link.config.model_dump_json(exclude_none=True)
    packed = _pack((settings, link.core.dump(), FORMAT_VERSION, link.table))
    return Row(settings, _HEADER.pack(_MARK, len(packed)) + packed)


def line(report: SlotReport, decision: Decision, receipt: Receipt) -> bytes:
    packed = _pack(
        (
            decision.label,
            decision.rate,
            report.values(),
            decision.dropped,
            receipt.wish,
            receipt.chance,
            decision.idle_reason,
        )
    )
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
        stored = msgspec.msgpack.decode(first, type=Snapshot)
        config = LinkConfig.model_validate_json(stored.settings)
        if stored.format == FORMAT_VERSION:
            return _replayed(config, _states.decode(stored.state), lines, stored.table)
        if stored.format == 5:
            return _replayed(config, format_5.upgraded(bytes(stored.state)), lines)
        if stored.format == 4:
            return _replayed(config, format_4.upgraded(bytes(stored.state), config), lines)
        return _replayed_by_old_rules(config, upgraded(bytes(stored.state), config), lines)
    except Exception as error:  # one link must not keep the others from starting
        raise ValueError(repr(error)[:300]) from error


def _replayed(
    config: LinkConfig, state: Tree, lines: list[bytes], table: str | None = None
) -> Link:
    link = Link.resume(config, state, table)
    for packed in lines:
        line = msgspec.msgpack.decode(packed, type=Line)
        link.core.replay(
            SlotReport(*line.report),
            label=line.label,
            rate=line.rate,
            dropped=line.dropped,
            wish=line.wish,
            chance=line.chance,
            idle_reason=line.idle_reason,
        )
    return link


def _replayed_by_old_rules(config: LinkConfig, state: Tree, lines: list[bytes]) -> Link:
    """Format 3 followed grants otherwise, and its radio holds the labels that came of that."""
    if config.harq_processes is None:
        return _replayed(config, state, lines)
    state["schedule"]["kind"] = "grants of format 3"
    state = _replayed(config, state, lines).core.dump()
    state["schedule"]["kind"] = "grants"
    return Link.resume(config, state)
