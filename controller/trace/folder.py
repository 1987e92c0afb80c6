"""The files of a trace. A thread writes, compresses and prunes them."""

import fcntl
import gzip
import heapq
import logging
import math
import os
import re
import threading
import time
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import msgspec

from controller.core.errors import StorageError
from controller.storage.disk import locked, sync, sync_folder
from controller.wire.settings import NAME_PATTERN

FILE_NAME = re.compile(r"(\d{8}T\d{6}\.\d{6}Z)\.jsonl(\.gz)?")
_TIME = "%Y%m%dT%H%M%S.%fZ"
# bytes, before compression
_LARGEST_FILE = 8_000_000
_SMALLEST_FILE = 100_000
DEFAULT_LIMIT_MB = 1000.0
# Bytes in memory. Each link adds room, since all may begin a file at once, and each has a turn.
MAX_BACKLOG = 16_000_000
_BACKLOG_PER_LINK = 50_000
_MOST_MORE = 200_000_000
_INTERVAL_S = 0.2
_PATIENCE_S = 3.0
_LATELY_S = 10.0  # for which a lost line shows in the status

log = logging.getLogger("chaindec")


def time_of(path: Path) -> float:
    stamp = path.name.partition(".jsonl")[0]
    return datetime.strptime(stamp, _TIME).replace(tzinfo=timezone.utc).timestamp()


def files_in(folder: Path) -> list[Path]:
    """Oldest first. Of a file that is there both plain and compressed, the plain one is whole."""
    names = sorted((path.name for path in folder.iterdir()), reverse=True)
    by_stamp = {match[1]: match[0] for match in map(FILE_NAME.fullmatch, names) if match}
    return [folder / name for name in sorted(by_stamp.values())]


def link_folders(root: Path) -> list[Path]:
    """Not `lost+found`, nor a copy under a name that no link can have."""
    named = (path for path in root.iterdir() if re.fullmatch(NAME_PATTERN, path.name))
    return sorted(path for path in named if path.is_dir())


def is_being_written(file: Path) -> bool:
    """Whether a program is writing the trace to which this file belongs."""
    try:
        with (file.parent.parent / ".lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:  # a copy has no lock
        pass
    return False


@dataclass(slots=True, eq=False)
class TraceFile:
    link: str
    started: float
    room: int
    is_open: bool = True  # else the next change goes to a new file
    has_gap: bool = False  # a line was refused, so no later one could be replayed
    latest: float = 0.0  # the time of its last line
    continues: bool = False  # once it has ended: in another file
    # Only the thread uses these.
    path: Path | None = None
    has_failed: bool = False


class TraceFolder:
    """Each counter has one thread that writes it, so a slot takes no lock."""

    def __init__(self, path: Path, limit_mb: float = DEFAULT_LIMIT_MB) -> None:
        self.path = path
        self._limit = limit_mb * 1e6
        self._error: str | None = None
        self._last_loss = (-_LATELY_S, "")  # when, and why
        self._queue: deque[tuple[TraceFile, bytes | None]] = deque()  # None ends a file
        self._queued = 0  # bytes
        self._taken = 0
        self._links: set[str] = set()
        # Lines, by link: refused for the backlog, failed on the disk, and marked in the trace.
        self._refused = Counter[str]()
        self._failed = Counter[str]()
        self._marked = Counter[str]()
        self._sizes: dict[Path, int] = {}
        self._closed: list[tuple[str, Path]] = []  # a heap, by name
        self._open: dict[Path, TraceFile] = {}
        self._ended: deque[Path] = deque()  # that are still to be compressed
        self._latest: dict[str, float] = defaultdict(float)  # the time in a link's last name
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = locked(path / ".lock")
        except BlockingIOError:
            raise StorageError(f"another program is writing a trace to {path}") from None
        except OSError as error:
            raise StorageError(f"cannot write a trace to {path}: {error.strerror}") from None

    @property
    def failure(self) -> str | None:
        """Why lines are being lost, or lately were."""
        lost_at, cause = self._last_loss
        return self._error or (cause if time.monotonic() - lost_at < _LATELY_S else None)

    @property
    def backlog(self) -> int:
        return self._queued - self._taken

    @property
    def is_behind(self) -> bool:
        return self.backlog > MAX_BACKLOG + min(_BACKLOG_PER_LINK * len(self._links), _MOST_MORE)

    @property
    def lost_lines(self) -> int:
        return sum(list(self._refused.values())) + sum(list(self._failed.values()))

    def was_left_open(self, link: str) -> bool:
        """By an earlier run. Ask before `begin`, which closes such files."""
        return any((self.path / link).glob("*.jsonl"))

    def begin(self) -> None:
        self._thread.start()

    def new_file(self, link: str, now: float, after: TraceFile | None) -> TraceFile:
        if after is not None:
            self.end(after, continues=True)
        self._links.add(link)
        share = int(self._limit / 4 / len(self._links))  # open files are not compressed yet
        return TraceFile(link, now, room=max(min(share, _LARGEST_FILE), _SMALLEST_FILE))

    def queue(self, link: str, file: TraceFile | None, line: bytes, now: float) -> None:
        if file is None or file.has_gap or self.is_behind:
            self._refused[link] += 1
            self._last_loss = time.monotonic(), "the disk is too slow"
            if file is not None:
                file.is_open = False
                file.has_gap = True
            return
        self._queue.append((file, line))
        self._queued += len(line)
        file.latest = now
        file.room -= len(line)
        if file.room <= 0:
            file.is_open = False

    def end(self, file: TraceFile, *, continues: bool) -> None:
        file.is_open = False
        file.continues = continues
        self._queue.append((file, None))

    def close(self) -> None:
        """Write what is queued, unless the disk has stopped answering."""
        self._stopping.set()
        progress = None
        while self._thread.is_alive() and progress != (progress := self._progress()):
            self._thread.join(_PATIENCE_S)
        if self._thread.is_alive():
            log.error("the disk does not answer, so the end of the trace is lost")
        os.close(self._lock)

    def _progress(self) -> tuple[int, int, int]:
        return self._taken, len(self._open), len(self._ended)

    def _keep_writing(self) -> None:
        try:
            folders = link_folders(self.path)
        except OSError as error:
            folders = []
            self._note(error)
        for folder in folders:
            try:
                self._take_stock(folder)
            except OSError as error:
                log.warning("%s cannot be read, and is left as it is: %s", folder, error)
        while not self._stopping.wait(0.0 if self._ended else _INTERVAL_S):
            self._write_queue()
            self._tidy(until=time.monotonic() + _INTERVAL_S)
        self._write_queue()
        for file in list(self._open.values()):
            self._finish(file)
        self._tidy(until=math.inf)

    def _tidy(self, until: float) -> None:
        """Compressing waits for the disk, and thousands of files may end at once."""
        while self._ended and time.monotonic() < until:
            self._compress(self._ended.popleft())
        self._prune()

    def _take_stock(self, folder: Path) -> None:
        for path in files_in(folder):
            self._latest[folder.name] = time_of(path)
            self._sizes[path] = path.stat().st_size
            if path.suffix == ".gz":
                heapq.heappush(self._closed, (path.name, path))
            else:
                self._ended.append(path)

    def _write_queue(self) -> None:
        batches: dict[TraceFile, list[bytes]] = defaultdict(list)
        ended = []
        for _ in range(len(self._queue)):
            file, line = self._queue.popleft()
            if line is None:
                ended.append(file)
            else:
                batches[file].append(line)
        for file, lines in batches.items():
            self._write(file, lines)
            self._taken += sum(map(len, lines))
        for file in ended:
            if file.path in self._open:
                self._finish(file)

    def _write(self, file: TraceFile, lines: list[bytes]) -> None:
        link = file.link
        count = len(lines)
        if file.has_failed:
            self._failed[link] += count
            self._last_loss = time.monotonic(), self._error or "the size limit is too small"
            return
        lost = 0
        if file.path is None:
            lost = self._refused[link] + self._failed[link] - self._marked[link]
            if lost:
                mark = {"time": file.started, "event": "lost", "lines": lost}
                lines = [lines[0], msgspec.json.encode(mark), *lines[1:]]
            file.path = self._next_path(file)
        try:
            if file.path not in self._open:
                file.path.parent.mkdir(parents=True, exist_ok=True)
            elif not file.path.exists():
                raise OSError("something else has removed the file")
            with file.path.open("ab") as output:
                self._open[file.path] = file
                output.write(b"\n".join(lines) + b"\n")
                self._sizes[file.path] = output.tell()
        except OSError as error:
            file.has_failed = True
            file.is_open = False
            self._failed[link] += count
            self._note(error)
            return
        self._marked[link] += lost
        if lost:
            log.warning("the trace of link %s goes on, after losing %d lines", link, lost)
        self._error = None

    def _finish(self, file: TraceFile) -> None:
        """Its last line shows that the file is whole, and whether the trace is."""
        assert file.path is not None
        end = {"time": file.latest, "event": "end", "continues": file.continues or file.has_gap}
        if not file.has_failed:
            self._write(file, [msgspec.json.encode(end)])
        self._open.pop(file.path, None)
        self._ended.append(file.path)

    def _next_path(self, file: TraceFile) -> Path:
        """Names go on sorting even if the clock steps back."""
        started = max(file.started, self._latest[file.link] + 1e-3)
        self._latest[file.link] = started
        stamp = datetime.fromtimestamp(started, timezone.utc).strftime(_TIME)
        return self.path / file.link / f"{stamp}.jsonl"

    def _compress(self, path: Path) -> None:
        self._sizes.pop(path, None)
        partial = path.with_name(".partial")
        packed = Path(f"{path}.gz")
        try:
            if not path.stat().st_size:
                path.unlink()
                return
            # In one piece: after each, this thread would wait for a busy one to let it run.
            with partial.open("wb") as output:
                output.write(gzip.compress(path.read_bytes(), compresslevel=1))
                output.flush()
                sync(output.fileno())
            partial.replace(packed)
            sync_folder(path.parent)  # else a power cut could leave neither file
            path.unlink()
            path = packed
        except OSError as error:
            self._note(error)
        if path.exists():
            self._sizes[path] = path.stat().st_size
            heapq.heappush(self._closed, (path.name, path))

    def _prune(self) -> None:
        excess = sum(self._sizes.values()) - self._limit
        while excess > 0 and self._sizes and (self._closed or not self._ended):
            if not self._closed:  # so many links that their open files alone are too much
                oldest = self._open[min(self._sizes, key=lambda path: path.name)]
                oldest.has_failed = True
                oldest.is_open = False
                assert oldest.path is not None
                heapq.heappush(self._closed, (oldest.path.name, oldest.path))
                del self._open[oldest.path]
            _, path = heapq.heappop(self._closed)
            excess -= self._sizes.pop(path, 0)
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                self._note(error)

    def _note(self, error: OSError) -> None:
        if self._error is None:
            log.error("cannot write the trace: %s. Its lines are dropped meanwhile", error)
        self._error = error.strerror or str(error)
        self._last_loss = time.monotonic(), self._error
