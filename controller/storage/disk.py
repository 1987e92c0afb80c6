"""Locks a file, waits until it is really on the disk, and tells one boot from the next."""

import asyncio
import errno
import fcntl
import os
import secrets
import subprocess
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from zlib import crc32

from controller.core.errors import StorageError


def locked(path: Path) -> int:
    """The file's descriptor. A BlockingIOError means that another process holds its lock."""
    while True:
        file = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(file)
            raise
        if is_at(path, file):
            return file
        os.close(file)  # a server that stopped has unlinked it meanwhile


def is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache. Not every volume can do better."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        sync(folder)
    except OSError as error:  # some network and FUSE file systems cannot sync a folder
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(folder)


def boot_id() -> int:
    with suppress(OSError):
        return crc32(Path("/proc/sys/kernel/random/boot_id").read_bytes())
    with suppress(OSError, subprocess.CalledProcessError):  # macOS and the BSDs
        return crc32(subprocess.check_output(["sysctl", "-n", "kern.boottime"]))
    return secrets.randbits(32)


@asynccontextmanager
async def waiting_for_disk(lock: asyncio.Lock, seconds: float) -> AsyncIterator[None]:
    """Take a lock that is held while the disk writes."""
    try:
        await asyncio.wait_for(lock.acquire(), seconds)
    except asyncio.TimeoutError:
        raise StorageError("the state could not be stored: the disk does not answer") from None
    try:
        yield
    finally:
        lock.release()
