"""A file's two ends. The stream on air is the file, and then its SHA-256."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

from controller import ControllerError
from controller.client import PayloadQueue, Reassembler
from controller.client.payloads import IDENTITIES

_DIGEST_BYTES = 32
_READ_BYTES = 4096


class Source:
    def __init__(self, file: BinaryIO, seed: int) -> None:
        self.queue = PayloadQueue(seed=seed)
        self._pieces = _stream(file)
        self._pending = b""

    def top_up(self) -> None:
        self._pending = self._pending or next(self._pieces, b"")
        if self._pending:
            self._pending = self._pending[self.queue.write(self._pending) :]
        else:
            self.queue.close()


def _stream(file: BinaryIO) -> Iterator[bytes]:
    digest = sha256()
    while piece := file.read(_READ_BYTES):
        digest.update(piece)
        yield piece
    yield digest.digest()


class Sink:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._stream = Reassembler()
        self._digest = sha256()
        self._tail = b""  # may yet turn out to be the digest
        self.size = 0

    @property
    def is_whole(self) -> bool:
        return self._stream.finished and self._tail == self._digest.digest()

    def feed(self, packets: Iterable[bytes]) -> None:
        for packet in packets:
            if self._stream.stream is None and int.from_bytes(packet[:4], "big") < IDENTITIES.start:
                self._stream.stream = 0  # a recording from before streams named themselves
            ready = self._tail + self._stream.feed(packet)
            content = ready[:-_DIGEST_BYTES]
            self._tail = ready[-_DIGEST_BYTES:]
            self._digest.update(content)
            self.size += self._file.write(content)


@contextmanager
def sink_to(path: Path) -> Iterator[Sink]:
    """The file appears only once it is whole."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ControllerError(f"--out must name a regular file, and {path} is not one")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".chaindec-{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            yield (sink := Sink(file))
        if not sink.is_whole:
            raise ControllerError(
                f"the file did not arrive whole ({sink.size:,} bytes in order), so none was written"
            )
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
