"""The records after the state file's database, each with the links that changed in a second.

The file only grows until it is replaced whole, so a copy taken at any moment is sound.
"""

import os
import struct
from pathlib import Path
from zlib import crc32

import msgspec

from controller.service.storage.database import Row, Stamp, UnusableError

Changes = dict[str, Row | None]  # None deletes a link

_MAGIC = b"\xc1chaindec\xc1"
_HEADER = struct.Struct(f">{len(_MAGIC)}sII")  # then the body's length, and its CRC-32
_bodies = msgspec.msgpack.Decoder(tuple[Changes, Stamp, bool])


def append(path: Path, size: int, changes: Changes, stamp: Stamp) -> int:
    """Add a record to a file of that size, and return the new size. On return it is on the disk."""
    body = msgspec.msgpack.encode((changes, stamp, True))  # never ends in a zero byte
    with path.open("r+b") as file:
        if file.seek(0, os.SEEK_END) != size:
            raise OSError("something else has changed the file")
        file.write(_HEADER.pack(_MAGIC, len(body), crc32(body)) + body)
        file.flush()
        os.fsync(file)
        return file.tell()


def apply(records: bytes, rows: dict[str, Row], stamp: Stamp | None) -> Stamp | None:
    """Bring the rows up to date, and return the last stamp. The last record may be unfinished."""
    start = 0
    while start + _HEADER.size <= len(records):
        magic, length, checksum = _HEADER.unpack_from(records, start)
        body = records[start + _HEADER.size : start + _HEADER.size + length]
        if magic != _MAGIC or checksum != crc32(body):
            # A power cut leaves a record short, or with a hole of zeros.
            rest = records[start:]
            has_hole = rest.startswith(b"\0") or rest.endswith(b"\0") or bytes(512) in rest
            if _MAGIC in body or _MAGIC in rest[1:] or not (has_hole or len(body) < length):
                raise UnusableError("is corrupt (a change fails its checksum)")
            break
        changes, stamp, _ = _bodies.decode(body)
        for name, row in changes.items():
            if row is None:
                rows.pop(name, None)
            else:
                rows[name] = row
        start += _HEADER.size + length
    return stamp
