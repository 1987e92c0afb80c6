"""The state file's first part: a SQLite database, with one row a link.

It is never changed in place. Each version is built in memory and renamed over the last, so it
needs no log beside it, and reading it cannot alter it.
"""

import errno
import os
import shutil
import struct
import zlib
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import apsw
from msgspec import Struct

# Raise this, and extend migration.py, when a stored field of LinkState goes or changes meaning.
# Adding a field with a default needs no migration.
FORMAT_VERSION = 4
_APPLICATION_ID = int.from_bytes(b"CDEC", "big")

_SQLITE_HEADER = struct.Struct(">16xH10xI28xI")  # the page size, the pages, and user_version

_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE links (
    name TEXT PRIMARY KEY,
    settings TEXT NOT NULL,    -- JSON
    checksum INTEGER NOT NULL, -- CRC-32 of the other three; in format 1, of state alone
    state BLOB NOT NULL        -- as journal.py writes it; in formats 1 and 2, MessagePack
);
CREATE TABLE stamp (run INTEGER NOT NULL, version INTEGER NOT NULL, changes INTEGER NOT NULL);
"""


class UnusableError(Exception):
    """Its message completes "the state file …"."""


class Row(Struct, frozen=True, gc=False):
    settings: str
    state: bytes


class Stamp(NamedTuple):
    """Marks a file whose server was still running, so that later changes may exist."""

    run: int  # random, for each start
    version: int  # counts that run's writes
    changes: int  # how many of its changes this one holds


def format_and_size(image: bytes) -> tuple[int, int]:
    """From SQLite's header. From format 3 on, an appendix may follow so many bytes."""
    if len(image) < _SQLITE_HEADER.size:
        return 0, len(image)
    page_size, pages, version = _SQLITE_HEADER.unpack_from(image)
    return version, page_size * pages if version >= 3 else len(image)


def parse(image: bytes) -> tuple[dict[str, Row], Stamp | None]:
    try:
        with closing(apsw.Connection(":memory:")) as db:
            if image:
                db.deserialize("main", image)
            version = db.pragma("user_version")
            if version == 0 and db.pragma("schema_version") == 0:
                return {}, None
            if db.pragma("application_id") != _APPLICATION_ID:
                raise UnusableError("is another program's database")
            if version > FORMAT_VERSION:
                raise UnusableError(
                    f"has format {version}, newer than this release's {FORMAT_VERSION}: "
                    "upgrade chaindec"
                )
            if db.pragma("integrity_check") != "ok":
                raise UnusableError("is corrupt")
            stamp = db.execute("SELECT * FROM stamp").fetchone() if version > 1 else None
            return _rows(db, version), None if stamp is None else Stamp(*map(int, stamp))
    except (apsw.Error, ValueError, TypeError) as error:
        raise UnusableError(f"is corrupt or not a state file ({error})") from None


def build(rows: dict[str, Row], stamp: Stamp | None) -> bytes:
    with closing(apsw.Connection(":memory:")) as db:
        db.execute(_SCHEMA)
        with db:
            db.executemany(
                "INSERT INTO links VALUES (?, ?, ?, ?)",
                ((name, r.settings, _checksum(name, r), r.state) for name, r in rows.items()),
            )
            if stamp is not None:
                db.execute("INSERT INTO stamp VALUES (?, ?, ?)", stamp)
        return bytes(db.serialize("main"))


def replace(path: Path, image: bytes) -> None:
    """On return it is on the disk. A crash leaves the old file or the new."""
    fresh = path.with_name(f"{path.name}-new")
    try:
        with fresh.open("wb") as file:
            with suppress(OSError):  # there may be no old file, or no modes on this volume
                shutil.copymode(path, fresh)
            file.write(image)
            file.flush()
            os.fsync(file)
        fresh.replace(path)
    except OSError:
        fresh.unlink(missing_ok=True)
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    except OSError as error:  # some network and FUSE file systems cannot sync a folder
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(folder)


def _rows(db: apsw.Connection, version: int) -> dict[str, Row]:
    rows = {}
    for name, settings, checksum, state in db.execute("SELECT * FROM links").fetchall():
        row = rows[str(name)] = Row(str(settings), state if isinstance(state, bytes) else b"")
        if checksum != (_checksum(str(name), row) if version > 1 else zlib.crc32(row.state)):
            raise UnusableError(f"is corrupt (link {name!r} fails its checksum)")
    return rows


def _checksum(name: str, row: Row) -> int:
    return zlib.crc32(row.state, zlib.crc32((name + row.settings).encode()))
