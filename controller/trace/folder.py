"""The files of a trace. A thread writes, compresses and prunes them."""

import fcntl
import gzip
import heapq
import logging
import os
import re
import threading
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import msgspec

from controller.errors import StorageError

FILE_NAME = re.compile(r"(\d{8}T\d{6}\.\d{6}Z)\.jsonl(\.gz)?")
_TIME = "%Y%m%dT%H%M%S.%fZ"
_LARGEST_FILE, _SMALLEST_FILE = 8_000_000, 100_000  # bytes, before compression
DEFAULT_LIMIT_MB = 1000.0
MAX_BACKLOG = 16_000_000  # bytes in memory
_INTERVAL_S, _PATIENCE_S = 0.2, 3.0

log = logging.getLogger("chaindec")


def time_of(path: Path) -> float:
    stamp = path.name.partition(".jsonl")[0]
    return datetime.strptime(stamp, _TIME).replace(tzinfo=timezone.utc).timestamp()


def files_in(folder: Path) -> list[Path]:
    """Oldest first. While a file is being compressed it may be there twice, and is listed once."""
    matches = [FILE_NAME.fullmatch(path.name) for path in sorted(folder.iterdir())]
    return [folder / name for name in {match[1]: match[0] for match in matches if match}.values()]


@dataclass(slots=True, eq=False)
class TraceFile:
    link: str
    started: float
    room: int
    is_open: bool = True  # else the next change goes to a new file
    has_gap: bool = False  # a line was refused, so no later one could be replayed
    # Only the thread uses these.
    path: Path | None = None
    has_failed: bool = False


class TraceFolder:
    """Each counter has one thread that writes it, so a slot takes no lock."""

    def __init__(self, path: Path, limit_mb: float = DEFAULT_LIMIT_MB) -> None:
        self.path, self._limit = path, limit_mb * 1e6
        self.failure: str | None = None
        self._queue: deque[tuple[TraceFile, bytes | None]] = deque()  # None ends a file
        self._queued = self._taken = 0  # bytes
        self._links: set[str] = set()
        # Lines, by link: refused for the backlog, failed on the disk, and marked in the trace.
        self._refused, self._failed, self._marked = Counter[str](), Counter[str](), Counter[str]()
        self._sizes: dict[Path, int] = {}
        self._closed: list[tuple[str, Path]] = []  # a heap, by name
        self._open: dict[Path, TraceFile] = {}
        self._latest: dict[str, float] = defaultdict(float)  # the time in a link's last name
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, daemon=True)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path / ".lock", os.O_RDWR | os.O_CREAT, 0o644)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise StorageError(f"another program is writing a trace to {path}") from None
        except OSError as error:
            raise StorageError(f"cannot write a trace to {path}: {error.strerror}") from None

    @property
    def backlog(self) -> int:
        return self._queued - self._taken

    @property
    def is_behind(self) -> bool:
        return self.backlog > MAX_BACKLOG

    @property
    def lost_lines(self) -> int:
        return sum(list(self._refused.values())) + sum(list(self._failed.values()))

    def begin(self) -> None:
        self._thread.start()

    def new_file(self, link: str, now: float, after: TraceFile | None) -> TraceFile:
        if after is not None:
            self.end(after)
        self._links.add(link)
        share = int(self._limit / 4 / len(self._links))  # open files are not compressed yet
        return TraceFile(link, now, room=max(min(share, _LARGEST_FILE), _SMALLEST_FILE))

    def queue(self, link: str, file: TraceFile | None, line: bytes) -> None:
        if file is None or file.has_gap or self.is_behind:
            self._refused[link] += 1
            if file is not None:
                file.is_open, file.has_gap = False, True
            return
        self._queue.append((file, line))
        self._queued += len(line)
        file.room -= len(line)
        if file.room <= 0:
            file.is_open = False

    def end(self, file: TraceFile) -> None:
        file.is_open = False
        self._queue.append((file, None))

    def close(self) -> None:
        """Write what is queued, unless the disk has stopped answering."""
        self._stopping.set()
        progress = None
        while self._thread.is_alive() and progress != (progress := (self._taken, len(self._open))):
            self._thread.join(_PATIENCE_S)
        if self._thread.is_alive():
            log.error("the disk does not answer, so the end of the trace is lost")
        os.close(self._lock)

    def _keep_writing(self) -> None:
        try:
            self._take_stock()
        except OSError as error:
            self._note(error)
        while not self._stopping.wait(_INTERVAL_S):
            self._write_queue()
        self._write_queue()
        for path in list(self._open):
            self._compress(path)
        self._prune()

    def _take_stock(self) -> None:
        for folder in filter(Path.is_dir, self.path.iterdir()):
            for path in files_in(folder):
                self._latest[folder.name], self._sizes[path] = time_of(path), path.stat().st_size
                if path.suffix == ".gz":
                    path.with_suffix("").unlink(missing_ok=True)
                    heapq.heappush(self._closed, (path.name, path))
                else:
                    self._compress(path)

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
                self._compress(file.path)
        self._prune()

    def _write(self, file: TraceFile, lines: list[bytes]) -> None:
        link, count = file.link, len(lines)
        if file.has_failed:
            self._failed[link] += count
            return
        lost = 0
        if file.path is None:
            lost = self._refused[link] + self._failed[link] - self._marked[link]
            if lost:
                mark = {"time": file.started, "event": "lost", "lines": lost}
                lines = [lines[0], msgspec.json.encode(mark), *lines[1:]]
            file.path = self._next_path(file)
        try:
            file.path.parent.mkdir(parents=True, exist_ok=True)
            if file.path in self._open and not file.path.exists():
                raise OSError("something else has removed the file")
            with file.path.open("ab") as output:
                self._open[file.path] = file
                output.write(b"\n".join(lines) + b"\n")
                self._sizes[file.path] = output.tell()
        except OSError as error:
            file.has_failed, file.is_open = True, False
            self._failed[link] += count
            self._note(error)
            return
        self._marked[link] += lost
        if lost:
            log.warning("the trace of link %s goes on, after losing %d lines", link, lost)
        self.failure = None

    def _next_path(self, file: TraceFile) -> Path:
        """Names go on sorting even if the clock steps back."""
        started = self._latest[file.link] = max(file.started, self._latest[file.link] + 1e-3)
        stamp = datetime.fromtimestamp(started, timezone.utc).strftime(_TIME)
        return self.path / file.link / f"{stamp}.jsonl"

    def _compress(self, path: Path) -> None:
        self._open.pop(path, None)
        self._sizes.pop(path, None)
        partial, packed = path.with_name(".partial"), Path(f"{path}.gz")
        try:
            if not path.stat().st_size:
                path.unlink()
                return
            # In one piece: after each, this thread would wait for a busy one to let it run.
            partial.write_bytes(gzip.compress(path.read_bytes(), compresslevel=1))
            partial.replace(packed)
            path.unlink()
            path = packed
        except OSError as error:
            self._note(error)
        if path.exists():
            self._sizes[path] = path.stat().st_size
            heapq.heappush(self._closed, (path.name, path))

    def _prune(self) -> None:
        excess = sum(self._sizes.values()) - self._limit
        while excess > 0 and self._sizes:
            if not self._closed:  # so many links that their open files alone are too much
                oldest = self._open[min(self._sizes, key=lambda path: path.name)]
                oldest.has_failed, oldest.is_open = True, False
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
        if self.failure is None:
            log.error("cannot write the trace: %s. Its lines are dropped meanwhile", error)
        self.failure = error.strerror or str(error)
