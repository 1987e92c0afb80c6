"""Formats 1 to 3 are SQLite databases with one row a link. In format 3, records may follow."""

import struct
import zlib
from contextlib import closing

import apsw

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
    return version, size if version >= _LAST_FORMAT or image.startswith(MAGIC, size + 1) else len(
        image
    )


def parse(image: bytes) -> tuple[dict[str, Row], Stamp | None]:
    try:
        with closing(apsw.Connection(":memory:")) as db:
            db.deserialize("main", image)
            version = db.pragma("user_version")
            if version == 0 and db.pragma("schema_version") == 0:
                return {}, None
            if db.pragma("application_id") != _APPLICATION_ID:
                raise UnusableError("is another program's database")
            if version > _LAST_FORMAT:
                raise UnusableError(f"has an unknown format, {version}: upgrade chaindec")
            if db.pragma("integrity_check") != "ok":
                raise UnusableError("is corrupt")
            stamp = db.execute("SELECT * FROM stamp").fetchone() if version > 1 else None
            return _rows(db, version), None if stamp is None else Stamp(
                int(stamp[0]), int(stamp[1]), int(stamp[2])
            )
    except (apsw.Error, ValueError, TypeError) as error:
        raise UnusableError(f"is corrupt or not a state file ({error})") from None


def _rows(db: apsw.Connection, version: int) -> dict[str, Row]:
    rows = {}
    for name, settings, checksum, state in db.execute("SELECT * FROM links").fetchall():
        row = rows[str(name)] = Row(str(settings), state if isinstance(state, bytes) else b"")
        if checksum != (_checksum(str(name), row) if version > 1 else zlib.crc32(row.state)):
            raise UnusableError(f"is corrupt (link {name!r} fails its checksum)")
    return rows


def _checksum(name: str, row: Row) -> int:
    return zlib.crc32(row.state, zlib.crc32((name + row.settings).encode()))
