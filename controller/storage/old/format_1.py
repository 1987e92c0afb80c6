"""Format 1 kept its latest changes in SQLite's write-ahead log, the `-wal` file."""

import logging
import shutil
import sqlite3
import struct
from contextlib import closing, suppress
from pathlib import Path

from controller.storage.old.database import parse, pragma, scratch_copy
from controller.storage.records import UnusableError

_JOURNAL_MODE = slice(18, 20)  # in a database's header
_WITH_LOG = b"\2\2"
_WITHOUT_LOG = b"\1\1"
_LOG_HEADER = struct.Struct(">16x8s8x")  # its salt
_FRAME_HEADER = struct.Struct(">4xI8s8x")  # non-zero if the frame commits, and its salt

log = logging.getLogger("chaindec")


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def retire_log(path: Path, *, was_used: bool) -> None:
    if not (wal := log_of(path)).exists():
        return
    if was_used:
        wal.unlink()
    else:
        aside = wal.replace(f"{wal}.unused")
        log.warning("%s does not fit the state file, and is now %s", wal, aside)


def has_log(image: bytes) -> bool:
    return image[_JOURNAL_MODE] == _WITH_LOG


def with_log_applied(image: bytes, wal: Path) -> tuple[bytes, bool]:
    """The database as one image, and whether it is whole."""
    if not wal.exists():
        return _standalone(image), True
    with scratch_copy(image, wal.parent) as copy:
        shutil.copyfile(wal, f"{copy}-wal")
        try:
            with closing(sqlite3.connect(copy)) as db:
                pragma(db, "schema_version")  # the first read recovers the log
                page_size = pragma(db, "page_size")
                _, frames, _ = db.execute("PRAGMA wal_checkpoint").fetchone()
        except sqlite3.Error as error:
            raise UnusableError(f"is corrupt, or its -wal file is ({error})") from None
        merged = _standalone(copy.read_bytes())

    after, _ = parse(merged, wal.parent)
    if lost := _commits_after(wal.read_bytes(), frames, page_size):
        log.error(
            "%s is damaged: its last %d changes are lost, each a slot or a change of settings",
            wal,
            lost,
        )
    # Nothing ties such a log to its database, so the least we can do is say what it changed.
    with suppress(UnusableError):  # half-way through a checkpoint, the file alone is not sound
        for name, row in parse(_standalone(image), wal.parent)[0].items():
            if (settings := after[name].settings if name in after else None) != row.settings:
                log.warning(
                    "%s changes link %s from %s to %s. If you have just restored the state "
                    "file, that log is not its own: stop, and restore it again",
                    wal,
                    name,
                    row.settings,
                    settings or "deleted",
                )
    return merged, not lost


def _standalone(image: bytes) -> bytes:
    return image[: _JOURNAL_MODE.start] + _WITHOUT_LOG + image[_JOURNAL_MODE.stop :]


def _commits_after(wal: bytes, frames: int, page_size: int) -> int:
    """SQLite stops at the first bad frame without a word. Count what lies beyond."""
    step = _FRAME_HEADER.size + page_size
    starts = range(_LOG_HEADER.size, len(wal) - step + 1, step)
    heads = [_FRAME_HEADER.unpack_from(wal, start) for start in starts]
    if not heads:
        return 0
    salts = (*_LOG_HEADER.unpack_from(wal), heads[0][1])  # frames with another are stale
    return sum(1 for commits, salt in heads[frames:] if commits and salt in salts)
