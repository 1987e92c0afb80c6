"""The state file: SQLite, one row a link, owned by one process."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import apsw  # a slot's write is quicker through it than through the standard sqlite3

from controller.errors import StorageError
from controller.service.flusher import Flusher

MEMORY = ":memory:"
# Raise this, and migrate in `_open`, when a stored field of LinkState goes or changes meaning.
# Adding a field with a default needs no migration.
FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"CDEC", "big")
# A checkpoint waits for the disk, which makes a few decisions late. So it is rare, and comes
# right after a flush, unless the log fills up (33 MB) before there is one.
_CHECKPOINT_WRITES = 5000
_MAX_LOG_PAGES = 8000

_SCHEMA = f"""
BEGIN;
CREATE TABLE links (
    name TEXT PRIMARY KEY,
    settings TEXT NOT NULL,    -- JSON
    checksum INTEGER NOT NULL, -- CRC-32 of state
    state BLOB NOT NULL        -- MessagePack
);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Store:
    """Each write is one transaction, and is in the operating system's hands on return."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            if path != MEMORY:
                Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._db = apsw.Connection(path)
        except (OSError, apsw.Error) as error:
            raise self.unusable(f"cannot be opened ({error})") from None
        try:
            self._open()
        except BaseException:
            self._db.close()
            raise
        self._writer, self._writes = self._db.cursor(), 0
        self._flusher = None if path == MEMORY else Flusher(Path(f"{Path(path).resolve()}-wal"))

    def rows(self) -> Iterator[tuple[str, str, bytes]]:
        """Each link's name, settings and state."""
        try:
            rows = self._db.execute("SELECT name, settings, checksum, state FROM links").fetchall()
        except (apsw.Error, UnicodeError) as error:
            raise self.unusable(f"is corrupt ({error})") from None
        for name, settings, checksum, state in rows:
            if not isinstance(state, bytes) or zlib.crc32(state) != checksum:
                raise self.unusable(f"is corrupt (link {name!r} fails its checksum)")
            yield str(name), str(settings), state

    def put(self, name: str, settings: str, state: bytes) -> None:
        self._write(
            "REPLACE INTO links VALUES (?, ?, ?, ?)", name, settings, zlib.crc32(state), state
        )

    def update(self, name: str, state: bytes) -> None:
        self._write(
            "UPDATE links SET checksum = ?, state = ? WHERE name = ?",
            zlib.crc32(state),
            state,
            name,
        )

    def delete(self, name: str) -> None:
        self._write("DELETE FROM links WHERE name = ?", name)

    def close(self) -> None:
        if self._flusher is not None:
            self._flusher.stop()
        self._db.close()

    def unusable(self, why: str) -> StorageError:
        return StorageError(
            f"the state file {self.path} {why}. It was left as it is; --state chooses another"
        )

    def _open(self) -> None:
        def pragma(statement: str) -> object:
            return self._db.execute(f"PRAGMA {statement}").get

        try:
            # Held until close: it shuts out a second server, and saves locking for each slot.
            pragma("locking_mode = EXCLUSIVE")
            is_new = pragma("schema_version") == 0 and pragma("user_version") == 0
            if not is_new:
                if pragma("application_id") != _APPLICATION_ID:
                    raise self.unusable("is another program's database")
                if (version := pragma("user_version")) != FORMAT_VERSION:
                    raise self.unusable(
                        f"has format {version}, newer than this release's {FORMAT_VERSION}: "
                        "upgrade chaindec"
                    )
                if pragma("quick_check") != "ok":
                    raise self.unusable("is corrupt")
            pragma("journal_mode = WAL")
            pragma("synchronous = NORMAL")
            pragma(f"wal_autocheckpoint = {_MAX_LOG_PAGES}")
            if is_new:
                self._db.execute(_SCHEMA)
        except apsw.BusyError:
            raise self.unusable("is in use by another server") from None
        except (apsw.CorruptError, apsw.NotADBError, UnicodeError) as error:
            raise self.unusable(f"is corrupt or not a state file ({error})") from None
        except apsw.Error as error:
            raise self.unusable(f"cannot be opened ({error})") from None

    def _write(self, statement: str, *values: str | int | bytes) -> None:
        try:
            self._writer.execute(statement, values)
        except apsw.Error as error:
            raise StorageError(f"the state could not be stored: {error}") from None
        self._writes += 1
        if self._flusher and self._flusher.note_write() and self._writes >= _CHECKPOINT_WRITES:
            self._writes = 0
            with suppress(apsw.Error):  # the write stands, and the log keeps it
                self._db.wal_checkpoint()
