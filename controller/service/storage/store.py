"""Keeps the links. A slot goes to the live file, and a thread writes SQLite once a second."""

import fcntl
import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.errors import StorageError
from controller.service.storage import database, format_1
from controller.service.storage.database import Row, Stamp, UnusableError
from controller.service.storage.live_file import LiveFile

MEMORY = ":memory:"
# At most this many changes go beyond the state file. Each issues one label at most, so skipping
# as many labels is safe whatever was lost.
MAX_UNSAVED = 10_000_000
_INTERVAL_S = 1.0
_STALL_S = 3.0

log = logging.getLogger("chaindec")


class Store:
    """Stores nothing. Between opening and `begin`, neither does one on disk."""

    def __init__(self) -> None:
        self.rows: dict[str, Row] = {}
        self.lost_changes = False  # the last run went on beyond these rows
        self.errors = 0

    @property
    def failure(self) -> str | None:
        return None

    def begin(self) -> None: ...

    def put(self, name: str, row: Row | None) -> None:
        """Create, replace or delete a link. On return that is on the disk."""

    def update(self, name: str, state: bytes) -> None:
        """On return this survives a kill, and within about a second a power cut."""

    def close(self) -> None: ...

    def unusable(self, why: str) -> StorageError:
        return StorageError(why)


def open_store(path: str) -> Store:
    return Store() if path == MEMORY else DiskStore(Path(path))


class DiskStore(Store):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path = path.resolve()
        self._wal = path.with_name(f"{path.name}-wal")
        self._log_is_spent = False
        self._run, self._changes, self._saved = secrets.randbits(63), 0, Stamp(0, 0, 0)
        self._failure: str | None = None
        self._writing_since: float | None = None
        self._disk, self._stopping = threading.Lock(), threading.Event()
        self._writer = threading.Thread(target=self._keep_saving, name="store", daemon=True)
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
            # Without a stamp the file stands alone, so the old run's leftovers can go.
            database.replace(self._path, database.build(self.rows, None))
            if self._wal.exists():
                self._retire_log()
            self._live.begin(self._run)
            for name, row in self.rows.items():
                self._live.reserve(name, len(row.state))
            self._save(self.rows)
        except OSError as error:
            raise StorageError(f"cannot write {self._path}: {error.strerror}") from None
        self._writer.start()

    def put(self, name: str, row: Row | None) -> None:
        rows = self.rows.copy()
        if row is None:
            del rows[name]
        else:
            rows[name] = row
        if not self._writer.is_alive():
            self.rows = rows
            return
        if not self._disk.acquire(timeout=_INTERVAL_S):  # every radio waits meanwhile
            raise StorageError("the state could not be stored: the disk does not answer")
        try:
            if row is not None and name not in self.rows:
                self._live.reserve(name, len(row.state))
            self._save(rows)
            self.rows = rows
        except OSError as error:
            raise self._failed(error) from None
        finally:
            self._disk.release()
            if name not in self.rows:
                self._live.release(name)

    def update(self, name: str, state: bytes) -> None:
        number = self._changes + 1
        if number - self._saved.changes > MAX_UNSAVED:
            raise StorageError(f"the state has gone unsaved for too long: {self.failure}")
        try:
            self._live.write(name, state, number)
        except OSError as error:
            raise self._failed(error) from None
        self.rows[name] = Row(self.rows[name].settings, state)
        self._changes = number  # last, because the writer takes it as a promise

    def close(self) -> None:
        stands_alone = self._live.is_empty
        if self._writer.is_alive():
            self._stopping.set()
            self._writer.join(_STALL_S)
            try:
                if self._writer.is_alive():
                    raise TimeoutError("the disk does not answer")
                database.replace(self._path, database.build(self.rows, None))
                stands_alone = True
            except OSError as error:
                self._failed(error)
        self._live.close(delete=stands_alone)

    def unusable(self, why: str) -> StorageError:
        return StorageError(
            f"the state file {self._path} {why}. It was left as it is; --state chooses another"
        )

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except BlockingIOError:
            raise self.unusable("is in use by another server") from None
        except OSError as error:
            raise self.unusable(f"cannot be opened ({error})") from None
        except UnusableError as error:
            raise self.unusable(str(error)) from None

    def _read(self) -> None:
        image, is_whole = b"", True
        if self._path.exists() and not self._path.is_file():
            raise UnusableError("is not a regular file")
        with suppress(FileNotFoundError), self._path.open("r+b") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # a server of format 1 would hold it
            image = file.read()
        if format_1.has_log(image):
            image, is_whole = format_1.with_log_applied(image, self._wal)
            self._log_is_spent = is_whole
        self.rows, stamp = database.parse(image)
        self.lost_changes = not is_whole
        if stamp is None:
            if not self._live.is_empty:
                log.warning("%s is left from another run, and is ignored", self._live.path)
            return
        try:
            for name, state in self._live.newer_than(stamp).items():
                self.rows[name] = Row(self.rows[name].settings, state)
        except (ValueError, KeyError) as why:
            self.lost_changes = True
            log.warning(
                "%s %s, so the slots since %s are lost. The state file's own settings hold",
                *(self._live.path, why, time.ctime(self._path.stat().st_mtime)),
            )

    def _retire_log(self) -> None:
        if self._log_is_spent:
            self._wal.unlink()
        else:
            aside = self._wal.replace(f"{self._wal}.unused")
            log.warning("%s does not fit the state file, and is now %s", self._wal, aside)

    def _keep_saving(self) -> None:
        while not self._stopping.wait(_INTERVAL_S):
            if self._changes != self._saved.changes or self._failure:
                with self._disk:
                    try:
                        self._save(self.rows)
                    except OSError as error:
                        self._failed(error)

    def _save(self, rows: dict[str, Row]) -> None:
        stamp = Stamp(self._run, self._saved.version + 1, self._changes)
        self._writing_since = started = time.monotonic()
        try:
            database.replace(self._path, database.build(rows.copy(), stamp))
            self._live.note_version(stamp.version)
        finally:
            self._writing_since = None
        if (took := time.monotonic() - started) > _STALL_S:
            log.warning("the disk took %.0f s to store the state", took)
        if self._failure:
            log.info("the state is being stored again")
        self._saved, self._failure = stamp, None

    def _failed(self, error: OSError) -> StorageError:
        cause = error.strerror or str(error)
        if self._failure is None:
            log.error("cannot write %s: %s. Trying again each second", self._path, cause)
        self._failure, self.errors = cause, self.errors + 1
        return StorageError(f"the state could not be stored: {cause}")
