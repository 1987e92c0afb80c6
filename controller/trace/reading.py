"""Streams a trace back, whether or not a server is still writing it."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from controller.core.errors import MalformedError
from controller.trace.folder import files_in, link_folders

Line = TypeVar("Line")
Advance = Callable[[int], None]  # tells of so many more bytes read

_CHUNK = 1 << 18
_LONGEST_LINE = 1 << 25
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_GZIP_MARK = b"\x1f\x8b"
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_DAMAGED = (EOFError, zlib.error, gzip.BadGzipFile, FileNotFoundError)


def find_links(folder: Path, only: str | None) -> dict[str, list[Path]]:
    """Each link's files. The folder may also be one link's own."""
    if not folder.is_dir():
        raise MalformedError(f"{folder} is not a folder; give the one that --trace named")
    folders = [folder.resolve(), *link_folders(folder)]
    links = {path.name: files for path in folders if (files := files_in(path))}
    if not links:
        raise MalformedError(f"{folder} holds no trace; give the folder that --trace named")
    if only is not None and only not in links:
        raise MalformedError(f"{folder} has no link {only!r}, only {', '.join(list(links)[:20])}")
    return links if only is None else {only: links[only]}


def size_of(files: list[Path]) -> int:
    return sum(path.stat().st_size for path in files if path.exists())


def lines_of(
    path: Path, decoder: msgspec.json.Decoder[Line], advance: Advance
) -> Iterator[list[Line | None]]:
    """In batches. None stands for a line that is torn, or a rest that cannot be unpacked."""
    try:
        for text in _whole_lines(path, advance):
            try:
                yield list(decoder.decode_lines(text))
            except _UNREADABLE:
                yield [_decoded(line, decoder) for line in text.splitlines() if line.strip()]
    except _DAMAGED:
        yield [None]


def is_whole(path: Path) -> bool:
    """Whether it unpacks to its end. A kill can tear a line, but never that."""
    try:
        for _ in _whole_lines(path, lambda _: None):
            pass
    except _DAMAGED:
        return False
    return True


def _whole_lines(path: Path, advance: Advance) -> Iterator[bytes]:
    if not path.exists() and path.suffix != ".gz":
        path = Path(f"{path}.gz")  # it was closed meanwhile
    with path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP_MARK) else raw
        done = 0
        rest = b""
        while chunk := file.read1(_CHUNK):
            text, _, rest = (rest + chunk).removeprefix(_BYTE_ORDER_MARK).rpartition(b"\n")
            if len(rest) > _LONGEST_LINE:
                raise EOFError
            advance(raw.tell() - done)
            done = raw.tell()
            yield text
        yield rest


def _decoded(line: bytes, decoder: msgspec.json.Decoder[Line]) -> Line | None:
    try:
        return decoder.decode(line)
    except _UNREADABLE:
        return None
