"""Keeps the links: each slot in the live file, and each second's changes in the state file."""

import asyncio
import logging
import secrets
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path

from anyio.to_thread import run_sync

from controller.core.errors import StorageError
from controller.storage import records, state_file
from controller.storage.disk import waiting_for_disk
from controller.storage.live_file import LiveFile
from controller.storage.old import format_1
from controller.storage.records import Changes, Row, Stamp, UnusableError

MEMORY = ":memory:"
# At most this many changes go beyond the state file. Each issues one label at most, so skipping
# as many labels is safe whatever was lost.
MAX_UNSAVED = 10_000_000
_INTERVAL_S = 1.0
_STALL_S = 3.0
_SPARE_BYTES = 1 << 20  # later records may grow to this, plus twice the first

log = logging.getLogger("chaindec")


class Store:
    """Stores nothing. Between opening and `begin`, neither does one on disk."""

    def __init__(self) -> None:
        self.rows: dict[str, Row] = {}
        self.lost_changes = False  # the last run went on beyond these rows
        self.doubt: str | None = None  # why they may lack a change that an operator made
        self.is_damaged = False  # then `begin` keeps a copy of the files
        self.errors = 0
        self._turn = asyncio.Lock()

    @property
    def failure(self) -> str | None:
        return None

    def begin(self) -> None: ...

    def update(self, name: str, row: Row | None) -> None:
        """Create, replace or delete a link. That survives a kill, and in a second a power cut."""
        if row is None:
            del self.rows[name]
        else:
            self.rows[name] = row

    def check_backlog(self) -> None:
        """Raise if one more slot could not be made up for after a power cut."""

    def extend(self, name: str, line: bytes) -> bool:
        """The same for one more line of a link's state. False asks for an `update` instead."""
        return True

    def turn(self) -> AbstractAsyncContextManager[None]:
        """Hold this from before `save` until the change has been applied. Slots go on."""
        return waiting_for_disk(self._turn, _STALL_S)

    async def save(self, coming: Changes, *, by_operator: bool = True) -> None:
        """On return, all updates are on the disk, and so are these that are yet to be made."""

    async def keep_saving(self) -> None: ...

    def close(self) -> None: ...


def open_store(path: str) -> Store:
    return Store() if path == MEMORY else DiskStore(Path(path))


class DiskStore(Store):
    def __init__(self, path: Path) -> None:
        super().__init__()
        path = path.resolve()
        self._path = path
        self._has_used_log = False
        self._run = secrets.randbits(63)
        self._changes = 0
        self._saved = Stamp(0, 0, 0)
        self._failure: str | None = None
        self._writing_since: float | None = None
        self._has_begun = False
        self._is_live_behind = False  # then slots are kept in memory, until it can be made anew
        self._unsaved: set[str] = set()
        self._lines: defaultdict[str, list[bytes]] = defaultdict(list)  # not yet in `rows`
        self._size = 0  # of the file
        self._full_size = 0  # at which it is built anew
        self._disk = threading.Lock()
        with self._refusing():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._live = LiveFile(path.with_name(f"{path.name}-live"))
        try:
            with self._refusing():
                self._read()
        except StorageError:
            self.close()
            raise

    @property
    def failure(self) -> str | None:
        since = self._writing_since
        is_stalled = since is not None and time.monotonic() - since > _STALL_S
        return "the disk does not answer" if is_stalled else self._failure

    def begin(self) -> None:
        try:
            if self.is_damaged:
                self._keep_copies()
            # A final file stands alone, so the old run's leftovers can go.
            self._write_final(self._live.last_write()[0])
            format_1.retire_log(self._path, was_used=self._has_used_log)
            self._live.begin(self._run)
            for name, row in self.rows.items():
                self._live.reserve(name, len(row.state))
            self._write({}, self.rows, self._changes, by_operator=True)
        except OSError as error:
            raise StorageError(f"cannot write {self._path}: {error.strerror}") from None
        self._has_begun = True

    def update(self, name: str, row: Row | None) -> None:
        if self._has_begun:
            if row is None:
                self._live.release(name)
            else:
                self._changes += 1
                self._write_live(name, row)
            self._unsaved.add(name)
        self._lines.pop(name, None)
        super().update(name, row)

    def extend(self, name: str, line: bytes) -> bool:
        number = self._changes + 1
        if not self._is_live_behind and not self._live.extend(name, line, number):
            return False
        self._lines[name].append(line)
        self._changes = number
        self._unsaved.add(name)
        return True

    def check_backlog(self) -> None:
        if self._changes - self._saved.changes >= MAX_UNSAVED:
            raise StorageError(f"the state has gone unsaved for too long: {self.failure}")

    async def save(self, coming: Changes, *, by_operator: bool = True) -> None:
        self._join_lines()
        names = self._unsaved
        self._unsaved = set()
        changes = {name: self.rows.get(name) for name in names} | coming
        try:
            if self._is_live_behind or not self._live.is_in_place:
                self._renew_live()
            is_full = self._size >= self._full_size or not self._path.exists()
            for name, row in coming.items():
                if row is not None:
                    self._live.reserve(name, len(row.state))
            rows = self.rows.copy() if is_full else None
            write = partial(self._write, changes, rows, self._changes, by_operator=by_operator)
            await run_sync(write, abandon_on_cancel=True)
        except OSError as error:
            self._full_size = 0  # whatever it now ends in, the next write replaces the file
            for name in coming.keys() - self.rows.keys():
                self._live.release(name)
            raise self._failed(error) from None

    async def keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_INTERVAL_S)
            is_missing = not (self._live.is_in_place and self._path.exists())
            if self._unsaved or self._failure or is_missing:
                with suppress(StorageError):  # it has been counted and logged
                    async with self.turn():
                        await self.save({}, by_operator=False)

    def close(self) -> None:
        stands_alone = self._live.is_empty
        if self._has_begun:
            try:
                if not self._disk.acquire(timeout=_STALL_S):
                    raise TimeoutError("the disk does not answer")
                if not self._live.is_in_place:
                    self._relock()
                self._write_final(self._run)
                stands_alone = True
            except OSError as error:
                self._live.close(delete=False)
                raise self._failed(error) from None
        self._live.close(delete=stands_alone)

    def _join_lines(self) -> None:
        """To do that in each slot would copy the link's whole state."""
        for name, lines in self._lines.items():
            row = self.rows[name]
            self.rows[name] = Row(row.settings, b"".join([row.state, *lines]))
        self._lines.clear()

    def _write_live(self, name: str, row: Row) -> None:
        try:
            if not self._is_live_behind:
                self._live.write(name, row.state, self._changes)
        except OSError as error:
            self._is_live_behind = True
            self._live.abandon()
            self._failed(error)

    def _relock(self) -> None:
        """The live file was removed or cut, perhaps with its folder."""
        log.error("%s was removed or cut short, and is made anew", self._live.path)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if self._live.is_locking:
            return
        try:
            fresh = LiveFile(self._live.path)
        except BlockingIOError:
            raise OSError("another server has taken the state file over") from None
        self._live.close(delete=False)
        self._live = fresh

    def _renew_live(self) -> None:
        """Fill it anew with every link. Until that is done, a restart would not believe it."""
        self._is_live_behind = True
        self._full_size = 0  # the state file may be gone too
        if not self._live.is_in_place:
            self._relock()
        self._live.begin(self._run)
        self._live.abandon()
        for name, row in self.rows.items():
            self._changes += 1
            self._live.write(name, row.state, self._changes)
        self._live.note_version(self._saved.version)
        self._live.vouch()
        self._is_live_behind = False

    def _unusable(self, why: str) -> StorageError:
        return StorageError(
            f"the state file {self._path} {why}. It was left as it is; --state chooses another"
        )

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except BlockingIOError:
            raise self._unusable("is in use by another server") from None
        except OSError as error:
            raise self._unusable(f"cannot be opened ({error})") from None
        except UnusableError as error:
            raise self._unusable(str(error)) from None

    def _read(self) -> None:
        content = state_file.read(self._path)
        run, version = self._live.last_write()
        self.rows = content.rows
        self.doubt = content.doubt
        stamp = content.stamp
        self._has_used_log = content.has_used_log
        is_covered = stamp and stamp.run == run and (stamp.is_final or stamp.version >= version)
        if version and not is_covered:
            self.doubt = f"it lacks changes that {self._live.path.name} shows to have been made"
        self.lost_changes = self.doubt is not None
        self.is_damaged = self.lost_changes
        if stamp is None or stamp.is_final:
            return
        try:
            for name, state in self._live.newer_than(stamp, content.format).items():
                if name in self.rows:  # else it was deleted
                    self.rows[name] = Row(self.rows[name].settings, state)
        except ValueError as why:
            self.lost_changes = True
            log.warning(
                "%s %s, so the slots since %s are lost. The state file's own settings hold",
                self._live.path,
                why,
                time.ctime(self._path.stat().st_mtime),
            )

    def _keep_copies(self) -> None:
        suffix = time.strftime(".damaged-%Y%m%dT%H%M%SZ", time.gmtime())
        for path in (self._path, self._live.path):
            if path.exists() and path.stat().st_size:
                log.warning("%s is kept as %s", path, shutil.copy(path, f"{path}{suffix}"))

    def _write_final(self, run: int) -> None:
        self._join_lines()
        state_file.replace(self._path, dict(self.rows), Stamp(run, 0, 0, is_final=True))

    def _write(
        self, changes: Changes, rows: dict[str, Row] | None, count: int, *, by_operator: bool
    ) -> None:
        """Append the changes or, given all the rows, build the file anew. It blocks."""
        stamp = Stamp(self._run, self._saved.version + 1, count)
        started = time.monotonic()
        self._writing_since = started
        try:
            with self._disk:
                if rows is None:
                    record = records.encode(changes, stamp, by_operator=by_operator)
                    self._size = state_file.append(self._path, self._size, record)
                else:
                    self._size = state_file.replace(self._path, rows | changes, stamp)
                    self._full_size = 3 * self._size + _SPARE_BYTES
                self._live.note_version(stamp.version)
        finally:
            self._writing_since = None
        if (took := time.monotonic() - started) > _STALL_S:
            log.warning("the disk took %.0f s to store the state", took)
        if self._failure:
            log.info("the state is being stored again")
        self._saved = stamp
        self._failure = None

    def _failed(self, error: OSError) -> StorageError:
        cause = error.strerror or str(error)
        if self._failure is None:
            log.error("cannot write %s: %s. Trying again each second", self._path, cause)
        self._failure = cause
        self.errors += 1
        return StorageError(f"the state could not be stored: {cause}")
