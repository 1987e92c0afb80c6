"""Formats 1 to 3 are SQLite databases with one row a link. In format 3, records may follow."""

import sqlite3
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from controller.storage.records import MAGIC, Row, Stamp, UnusableError

_LAST_FORMAT = 3
_APPLICATION_ID = int.from_bytes(b"CDEC", "big")
_SQLITE_HEADER = struct.Struct(">16xH10xI28xI")  # the page size, the pages, and user_version


def format_and_size(image: bytes) -> tuple[int, int]:
    """From SQLite's header. Records may follow so many bytes."""
    if len(image) < _SQLITE_HEADER.size:
        return 0, len(image)
    page_size, pages, version = _SQLITE_HEADER.unpack_from(image)
    size = page_size * pages
    may_have_records = version >= _LAST_FORMAT or image.startswith(MAGIC, size + 1)
    return version, size if may_have_records else len(image)


@contextmanager
def scratch_copy(image: bytes, spare_folder: Path) -> Iterator[Path]:
    """SQLite gets only copies, so the state file stays as it is whatever happens."""
    try:
        scratch = tempfile.TemporaryDirectory()
    except OSError:  # a container's own file system may be read-only
        scratch = tempfile.TemporaryDirectory(dir=spare_folder)
    with scratch as folder:
        copy = Path(folder, "db")
        copy.write_bytes(image)
        yield copy


def pragma(db: sqlite3.Connection, name: str) -> Any:
    return db.execute(f"PRAGMA {name}").fetchone()[0]


def parse(image: bytes, spare_folder: Path) -> tuple[dict[str, Row], Stamp | None]:
    try:
        with scratch_copy(image, spare_folder) as copy, closing(sqlite3.connect(copy)) as db:
            version = pragma(db, "user_version")
            if version == 0 and pragma(db, "schema_version") == 0 and image.startswith(b"SQLite"):
                return {}, None
            if pragma(db, "application_id") != _APPLICATION_ID:
                raise UnusableError("is another program's database")
            if version > _LAST_FORMAT:
                raise UnusableError(f"has an unknown format, {version}: upgrade chaindec")
            if pragma(db, "integrity_check") != "ok":
                raise UnusableError("is corrupt")
            stamp = db.execute("SELECT * FROM stamp").fetchone() if version > 1 else None
            return _rows(db, version), stamp and Stamp(int(stamp[0]), int(stamp[1]), int(stamp[2]))
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise UnusableError(f"is corrupt or not a state file ({error})") from None


def _rows(db: sqlite3.Connection, version: int) -> dict[str, Row]:
    rows = {}
    for name, settings, checksum, state in db.execute("SELECT * FROM links").fetchall():
        row = Row(str(settings), state if isinstance(state, bytes) else b"")
        if checksum != (_checksum(str(name), row) if version > 1 else zlib.crc32(row.state)):
            raise UnusableError(f"is corrupt (link {name!r} fails its checksum)")
        rows[str(name)] = row
    return rows


def _checksum(name: str, row: Row) -> int:
    return zlib.crc32(row.state, zlib.crc32((name + row.settings).encode()))
