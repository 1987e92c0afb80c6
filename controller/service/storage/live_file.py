"""Each link's very latest state, in a mapped file: a slot pays for a copy, and for no disk.

The kernel keeps those pages when the process is killed. It does not when the power fails, so the
file is believed only in the boot that wrote it. After its header come cells, two for each link,
which take turns so that a kill in mid-write leaves one whole.
"""

import fcntl
import mmap
import os
import secrets
import struct
import subprocess
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from zlib import crc32

from controller.service.storage.database import Stamp

# The header's 64-bit words.
_BOOT, _RUN, _VERSION, _CHANGES, _END, _WRITING = range(6)
_HEADER = struct.Struct("=6Q")
_CELL = struct.Struct("=I")  # its size, ahead of its record
_RECORD = struct.Struct("=IIQ")  # CRC-32, length, number; then the link's name, a space, its state
_OVERHEAD = _CELL.size + _RECORD.size
_SMALLEST_CELL = 4096


def boot_id() -> int:
    with suppress(OSError):
        return crc32(Path("/proc/sys/kernel/random/boot_id").read_bytes())
    with suppress(OSError, subprocess.CalledProcessError):  # macOS and the BSDs
        return crc32(subprocess.check_output(["sysctl", "-n", "kern.boottime"]))
    return secrets.randbits(32)


class LiveFile:
    """Its lock is what shuts out a second server. Nothing is written before `begin`."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(self._file)
            raise
        self._cells: dict[str, tuple[int, int, int]] = {}  # next to write, the other, their size
        self._spare: dict[int, list[int]] = defaultdict(list)  # pairs, by size

    @property
    def is_empty(self) -> bool:
        return os.fstat(self._file).st_size == 0

    def newer_than(self, stamp: Stamp) -> dict[str, bytes]:
        """The states that the stamped file lacks. A ValueError says why they cannot be had."""
        content = self.path.read_bytes()
        if len(content) < _HEADER.size:
            raise ValueError("is missing")
        boot, run, version, changes, end, writing = _HEADER.unpack_from(content)
        if run != stamp.run or version > stamp.version:
            raise ValueError("belongs to another state file")
        if boot != boot_id() or version < stamp.version - 1 or changes < stamp.changes:
            raise ValueError("did not survive a restart of the host")
        records, start = [(0, b"")], _HEADER.size
        while start < end:
            size = _CELL.unpack_from(content, start)[0] if end <= len(content) else 0
            if size < _SMALLEST_CELL or start + size > end:
                raise ValueError("is damaged")
            checksum, length, number = _RECORD.unpack_from(content, start + _CELL.size)
            body = content[start + _OVERHEAD : start + _OVERHEAD + length]
            if start != writing:  # else the kill came before anyone heard of that change
                if checksum != crc32(body, number & 0xFFFFFFFF):
                    raise ValueError("is damaged")
                records.append((number, body))
            start += size
        if max(records)[0] != changes and not writing:
            raise ValueError("is damaged")
        newer = (body.partition(b" ") for number, body in sorted(records) if number > stamp.changes)
        return {name.decode(): state for name, _, state in newer}

    def begin(self, run: int) -> None:
        os.ftruncate(self._file, 0)
        self._append(0, _HEADER.pack(boot_id(), run, 0, 0, _HEADER.size, 0))

    def write(self, name: str, state: bytes, number: int) -> None:
        body = b"%s %s" % (name.encode(), state)
        cells = self._cells.get(name)
        if cells is None or _OVERHEAD + len(body) > cells[2]:
            cells = self.reserve(name, len(body))
        start, other, size = cells
        words, content = self._words, self._map
        words[_WRITING] = start
        checksum = crc32(body, number & 0xFFFFFFFF)
        _RECORD.pack_into(content, start + _CELL.size, checksum, len(body), number)
        content[start + _OVERHEAD : start + _OVERHEAD + len(body)] = body
        words[_CHANGES] = number
        words[_WRITING] = 0
        self._cells[name] = other, start, size

    def reserve(self, name: str, length: int) -> tuple[int, int, int]:
        size = max(_SMALLEST_CELL, 1 << (_OVERHEAD + length + length // 2).bit_length())
        if self._spare[size]:
            start = self._spare[size].pop()
        else:
            start = self._words[_END]
            self._append(start, 2 * _CELL.pack(size).ljust(size, b"\0"))
            self._words[_END] = start + 2 * size
        self.release(name)
        self._cells[name] = start, start + size, size
        return self._cells[name]

    def release(self, name: str) -> None:
        if cells := self._cells.pop(name, None):
            self._spare[cells[2]].append(min(cells[:2]))

    def note_version(self, version: int) -> None:
        """Another thread calls this, so it goes round the map."""
        os.pwrite(self._file, struct.pack("=Q", version), 8 * _VERSION)

    def close(self, delete: bool) -> None:
        if delete:
            self.path.unlink(missing_ok=True)
        fcntl.flock(self._file, fcntl.LOCK_UN)  # the map holds a descriptor of its own
        os.close(self._file)

    def _append(self, start: int, data: bytes) -> None:
        """Written out, so that a full disk is an error now and not a SIGBUS later."""
        while data:
            done = os.pwrite(self._file, data, start)
            start, data = start + done, data[done:]
        self._map = mmap.mmap(self._file, start)
        self._words = memoryview(self._map)[: _HEADER.size].cast("Q")
