"""The records of the state file. The first has every link, and later ones those that changed."""

import struct
from typing import Any, NamedTuple
from zlib import crc32

import msgspec

from controller.core.chain.observation import Wish


class UnusableError(Exception):
    """Its message completes "the state file …"."""


class Row(msgspec.Struct, frozen=True, gc=False):
    settings: str  # JSON
    state: bytes  # as journal.py writes it


class Snapshot(msgspec.Struct, array_like=True):
    """The first part of a row's state."""

    settings: str
    state: msgspec.Raw
    format: int = 3  # which did not name itself
    table: str | None = None  # since format 6: see `Link.table`


class Line(msgspec.Struct, array_like=True):
    """Each later part: one slot."""

    label: int
    rate: float
    report: list[Any]
    # Since format 4.
    dropped: list[int] = []
    wish: Wish | None = None
    # Since format 5.
    chance: float = 0.0
    idle_reason: str | None = None


class Stamp(NamedTuple):
    """Ties a record to the live file, which may hold later changes."""

    run: int  # random, for each start
    version: int  # counts that run's writes
    changes: int  # how many of its changes the file holds
    is_final: bool = False  # that run has no more


Changes = dict[str, Row | None]  # None deletes a link

# A record's first byte tells whether it may hold an operator's change, or only slots.
_SLOTS = b"\xc1"
_OPERATOR = b"\xc2"
MAGIC = b"chaindec\xc1"
_HEADER = struct.Struct(f">c{len(MAGIC)}sII")  # then the body's length, and its CRC-32
_bodies = msgspec.msgpack.Decoder(tuple[Changes, Stamp, bool])


def encode(changes: Changes, stamp: Stamp, *, by_operator: bool) -> bytes:
    body = msgspec.msgpack.encode((changes, stamp, True))  # never ends in a zero byte
    return _HEADER.pack(_OPERATOR if by_operator else _SLOTS, MAGIC, len(body), crc32(body)) + body


def apply(records: bytes, rows: dict[str, Row], stamp: Stamp | None) -> tuple[Stamp | None, bool]:
    """Bring the rows up to date, and return the last stamp.

    The last record may be unfinished. Say also whether that one may have been an operator's.
    """
    start = 0
    while start + _HEADER.size <= len(records):
        _, magic, length, checksum = _HEADER.unpack_from(records, start)
        body = records[start + _HEADER.size : start + _HEADER.size + length]
        if magic != MAGIC or checksum != crc32(body) or not body:
            # A power cut leaves a record short, or with a hole of zeros.
            rest = records[start:]
            has_hole = rest.startswith(b"\0") or rest.endswith(b"\0") or bytes(512) in rest
            if MAGIC in rest[2:] or not (has_hole or len(body) < length):
                raise UnusableError("is corrupt (a change fails its checksum)")
            break
        changes, stamp, _ = _bodies.decode(body)
        for name, row in changes.items():
            if row is None:
                rows.pop(name, None)
            else:
                rows[name] = row
        start += _HEADER.size + length
    rest = records[start:]
    return stamp, any(rest) and not rest.startswith(_SLOTS)
