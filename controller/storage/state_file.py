"""The state file: a line that names its format, and then records.

It only grows until it is replaced whole, so a plain copy taken at any moment is sound.
"""

import os
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from controller.storage import records
from controller.storage.disk import sync, sync_folder
from controller.storage.old import database, format_1
from controller.storage.records import Changes, Row, Stamp, UnusableError

# Raise this, and add a migration to old/, when a stored field of the core goes or changes meaning.
# Adding a field with a default needs no migration.
FORMAT_VERSION = 6
_FIRST_WITH_TITLE = 4
_TITLE = b"chaindec state, format %d\n"


@dataclass
class Content:
    rows: dict[str, Row] = field(default_factory=dict)
    stamp: Stamp | None = None
    format: int = FORMAT_VERSION
    doubt: str | None = None  # why it may lack an operator's change
    has_used_log: bool = False  # format 1's


def read(path: Path) -> Content:
    """In any format. An UnusableError says what is wrong with it."""
    image = b""
    content = Content()
    if path.exists() and not path.is_file():
        raise UnusableError("is not a regular file")
    with suppress(FileNotFoundError):
        image = path.read_bytes()
    if not image:
        return content
    if title := re.match(_TITLE.replace(b"%d", rb"(\d+)"), image):
        content.format = int(title[1])
        start = title.end()
    else:
        if format_1.has_log(image):
            image, content.has_used_log = format_1.with_log_applied(image, format_1.log_of(path))
            content.doubt = None if content.has_used_log else "its -wal file was damaged"
        content.format, start = database.format_and_size(image)
        content.rows, content.stamp = database.parse(image[:start], path.parent)
    if content.format > FORMAT_VERSION:
        raise UnusableError(
            f"has format {content.format}, newer than this release's {FORMAT_VERSION}: "
            "upgrade chaindec"
        )
    content.stamp, is_torn = records.apply(image[start:], content.rows, content.stamp)
    if title and (content.stamp is None or content.format < _FIRST_WITH_TITLE):
        raise UnusableError("is corrupt (its start is damaged or cut short)")
    if is_torn:
        content.doubt = "its last change is cut short"
    return content


def append(path: Path, size: int, record: bytes) -> int:
    """Add it to a file of that size, and return the new size. On return it is on the disk."""
    with path.open("r+b") as file:
        if file.seek(0, os.SEEK_END) != size:
            raise OSError("something else has changed the file")
        file.write(record)
        file.flush()
        sync(file.fileno())
        return file.tell()


def replace(path: Path, rows: Changes, stamp: Stamp) -> int:
    """Return the size. On return it is on the disk. A crash leaves the old file or the new."""
    image = _TITLE % FORMAT_VERSION + records.encode(rows, stamp, by_operator=True)
    fresh = path.with_name(f"{path.name}-new")
    try:
        with fresh.open("wb") as file:
            with suppress(OSError):  # there may be no old file, or no modes on this volume
                shutil.copymode(path, fresh)
            file.write(image)
            file.flush()
            sync(file.fileno())
        fresh.replace(path)
    except OSError:
        fresh.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)
    return len(image)
