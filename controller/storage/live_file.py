"""Each link's very latest state, in a mapped file: a slot pays for a copy, and for no disk.

The kernel keeps those pages when the process is killed. It does not when the power fails, so the
file is believed only in the boot that wrote it. After its header come cells, two for each link,
which take turns so that a kill in mid-write leaves one whole. While a state only grows, a write
copies just what its cell lacks.
"""

import fcntl
import mmap
import os
import struct
from collections import defaultdict
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Final
from zlib import crc32

from controller.storage.disk import boot_id, is_at, locked, sync
from controller.storage.records import Stamp

# The header's 64-bit words.
_BOOT: Final = 0
_RUN: Final = 1
_VERSION: Final = 2
_CHANGES: Final = 3
_END: Final = 4
_WRITING: Final = 5
_HEADER: Final = struct.Struct("=6Q")
_CELL: Final = struct.Struct("=I")  # its size, ahead of its record
# CRC-32, length and number. The link's name, a space and its state follow.
_RECORD: Final = struct.Struct("=IIQ")
_OVERHEAD: Final = _CELL.size + _RECORD.size
_ABANDONED: Final = 2**32  # no boot has this id
_SMALLEST_CELL: Final = 4096
_CELL_STEP: Final = 8192  # sizes are multiples of this, so that freed cells fit other links
_ROOM_FOR_LINES: Final = 9000  # over a hundred, so that under 1% of slots pay for a snapshot


@dataclass(slots=True)
class _Cell:
    start: int
    size: int
    filled: int = 0  # bytes that it holds of the link's name and present state
    lacking: bytes = b""  # the rest of that state
    checksum: int = 0


class LiveFile:
    """Its lock is what shuts out a second server. Nothing is written before `begin`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = locked(path)
        self._size = 0  # that is mapped
        self._cells: dict[str, tuple[_Cell, _Cell]] = {}  # the next to write, and the other
        self._spare: dict[int, list[int]] = defaultdict(list)  # pairs, by size

    @property
    def is_empty(self) -> bool:
        return os.fstat(self._file).st_size == 0

    @property
    def is_cut(self) -> bool:
        """By someone else. To touch the map beyond the file's end would be a SIGBUS."""
        return os.lseek(self._file, 0, os.SEEK_END) < self._size

    @property
    def is_locking(self) -> bool:
        """Else it is no longer the file at its path, and its lock shuts nobody out."""
        return is_at(self.path, self._file)

    @property
    def is_in_place(self) -> bool:
        return self.is_locking and not self.is_cut

    def abandon(self) -> None:
        """From here on it lacks changes, so a restart must not believe it."""
        if self._size and not self.is_cut:
            self._words[_BOOT] = _ABANDONED

    def vouch(self) -> None:
        self._words[_BOOT] = boot_id()

    def last_write(self) -> tuple[int, int]:
        """The run that left this file, and the last version of its state file: 0 for none."""
        words = _HEADER.unpack(os.pread(self._file, _HEADER.size, 0).ljust(_HEADER.size, b"\0"))
        return words[_RUN], words[_VERSION]

    def newer_than(self, stamp: Stamp, file_format: int) -> dict[str, bytes]:
        """The states that the stamped file lacks. A ValueError says why they cannot be had."""
        content = self.path.read_bytes()
        if len(content) < _HEADER.size:
            raise ValueError("is missing")
        boot, run, version, changes, end, writing = _HEADER.unpack_from(content)
        if run != stamp.run or version > stamp.version:
            raise ValueError("belongs to another state file")
        if boot == _ABANDONED:
            raise ValueError("could not be kept up")
        if boot != boot_id() or version < stamp.version - 1 or changes < stamp.changes:
            raise ValueError("did not survive a restart of the host")
        records = [(0, b"")]
        start = _HEADER.size
        while start < end:
            size = _CELL.unpack_from(content, start)[0] if end <= len(content) else 0
            if size < _SMALLEST_CELL or start + size > end:
                raise ValueError("is damaged")
            checksum, length, number = _RECORD.unpack_from(content, start + _CELL.size)
            body = content[start + _OVERHEAD : start + _OVERHEAD + length]
            if start != writing:  # else the kill came before anyone heard of that change
                low = number & 0xFFFFFFFF
                if checksum != (crc32(body, low) if file_format == 2 else crc32(body) ^ low):
                    raise ValueError("is damaged")
                records.append((number, body))
            start += size
        if max(records)[0] != changes and not writing:
            raise ValueError("is damaged")
        newer = (body.partition(b" ") for number, body in sorted(records) if number > stamp.changes)
        return {name.decode(): state for name, _, state in newer}

    def begin(self, run: int) -> None:
        os.ftruncate(self._file, 0)
        self._size = 0
        self._cells.clear()
        self._spare.clear()
        self._grow(0, _HEADER.size)
        _HEADER.pack_into(self._map, 0, boot_id(), run, 0, 0, _HEADER.size, 0)
        sync(self._file)  # else a power cut could bring back another run's

    def write(self, name: str, state: bytes, number: int) -> None:
        self.reserve(name, len(state))
        for cell in self._cells[name]:
            cell.filled = 0
            cell.lacking = state
            cell.checksum = 0
        self.extend(name, b"", number)

    def extend(self, name: str, more: bytes, number: int) -> bool:
        """Add to the link's state. False means that it must be written whole."""
        cell, other = self._cells[name]
        news = cell.lacking + more
        if not cell.filled:
            if not cell.lacking:  # its room was only reserved
                return False
            news = b"%s %s" % (name.encode(), news)
        end = _OVERHEAD + cell.filled + len(news)
        if end > cell.size or self.is_cut:
            return False
        cell.checksum = crc32(news, cell.checksum)
        words = self._words
        content = self._map
        start = cell.start
        words[_WRITING] = start
        checksum = cell.checksum ^ (number & 0xFFFFFFFF)
        _RECORD.pack_into(content, start + _CELL.size, checksum, end - _OVERHEAD, number)
        content[start + end - len(news) : start + end] = news
        words[_CHANGES] = number
        words[_WRITING] = 0
        cell.filled += len(news)
        cell.lacking = b""
        other.lacking += more
        self._cells[name] = (other, cell)
        return True

    def reserve(self, name: str, length: int) -> None:
        """Make room for a state of this length."""
        if self.is_cut:
            raise OSError("something else has cut the live file short")
        needed = _OVERHEAD + len(name) + 1 + length
        if name in self._cells and needed + _ROOM_FOR_LINES <= self._cells[name][0].size:
            return
        size = _CELL_STEP * ceil((needed + max(_ROOM_FOR_LINES, needed // 2)) / _CELL_STEP)
        if self._spare[size]:
            start = self._spare[size].pop()
        else:
            start = self._words[_END]
            self._grow(start, 2 * size)
            for cell in (start, start + size):
                _CELL.pack_into(self._map, cell, size)
            self._words[_END] = start + 2 * size
        self.release(name)
        self._cells[name] = _Cell(start, size), _Cell(start + size, size)

    def release(self, name: str) -> None:
        if cells := self._cells.pop(name, None):
            self._spare[cells[0].size].append(min(cell.start for cell in cells))

    def note_version(self, version: int) -> None:
        """Another thread calls this, so it goes round the map."""
        os.pwrite(self._file, struct.pack("=Q", version), 8 * _VERSION)

    def close(self, delete: bool) -> None:
        if delete:
            self.path.unlink(missing_ok=True)
        fcntl.flock(self._file, fcntl.LOCK_UN)  # the map holds a descriptor of its own
        os.close(self._file)

    def _grow(self, start: int, size: int) -> None:
        """Allocated at once, so that a full disk is an error now and not a SIGBUS later."""
        written = 0
        try:
            while written < size:  # not all can posix_fallocate. The next write names the cause.
                written += os.pwrite(self._file, bytes(size - written), start + written)
        except OSError:
            os.ftruncate(self._file, start)
            raise
        self._size = start + size
        self._map = mmap.mmap(self._file, start + size)
        self._words = memoryview(self._map)[: _HEADER.size].cast("Q")
