"""Pushes a file to the disk in the background, shortly after it was written."""

import os
import threading
from contextlib import suppress
from pathlib import Path

_DELAY_S = 1.0  # each flush takes the core for a few slots, so more of them make more slots late


class Flusher:
    """For SQLite's log. It bounds what a power cut loses, and leaves SQLite's own checkpoint,
    which a slot must wait for, little to write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._flushed = False
        self._written, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="flusher", daemon=True)
        self._thread.start()

    def note_write(self) -> bool:
        """Say whether this is the first write since a flush, so that little is left to flush."""
        if not self._written.is_set():
            self._written.set()
        if not self._flushed:
            return False
        self._flushed = False
        return True

    def stop(self) -> None:
        self._stopping.set()
        self._written.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._written.wait()
            self._stopping.wait(_DELAY_S)
            self._written.clear()
            # There is no caller to tell here; a write that fails is reported to its own.
            with suppress(OSError), self._path.open("rb") as file:
                os.fsync(file)
                self._flushed = True
