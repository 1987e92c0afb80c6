"""A file as a stream of clean lines, whatever its encoding, line ends or compression."""

import bz2
import gzip
import io
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from controller.core.errors import MalformedError
from controller.wire.text import as_text, decoded

MAX_BYTES = 1_000_000_000
MAX_LINE_CHARS = 100_000

_TOO_LARGE = "it holds more than 1 GB of text, which is the limit; split it"
_TOO_LONG = f"is longer than {MAX_LINE_CHARS:,} characters; if it is JSON, split it by jq -c '.[]'"
_SNIFFED_BYTES = 4096
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_LINES_PER_STEP = 10_000  # of the progress
_FOREIGN = {
    rb"PK.*(xl/|Content_Types|opendocument)": "a workbook or another office file; {remedy}",
    rb"\xd0\xcf\x11\xe0": "a workbook or another office file; {remedy}",
    rb"PK\x03\x04|7z\xbc\xaf|Rar!|.{257}ustar": "an archive; unpack it",
    rb"\x28\xb5\x2f\xfd|\x1f\x8b|BZh\d1AY": "compressed; unpack it",
    rb"SQLite format 3": "an SQLite database; {remedy}",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<": "a packet capture; {remedy}",
    rb"MATLAB \d|\x89HDF|\x93NUMPY|PAR1": "a MATLAB, HDF5, NumPy or Parquet file; {remedy}",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a PDF or a picture, not a log; {remedy}",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html))": "a web page or XML; {remedy}",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
}
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_UNUSUAL = re.compile(r"[^\t\n -~]")
_LOOKALIKES = str.maketrans("−–", "--", "\0\x1a\u200b\ufeff")


def read_lines(
    path: Path, remedy: str, on_progress: Callable[[int], None] | None = None
) -> Iterator[str]:
    """Each with its newline. The file is read once, so it may be a pipe.

    `remedy` ends the refusal of a file that holds no text. `on_progress` is told the bytes read.
    """
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            text = stack.enter_context(_unpacked(file, remedy))
            size = 0
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS + 1), ""), 1):
                if len(line) > MAX_LINE_CHARS:
                    raise MalformedError(f"line {number} {_TOO_LONG}")
                if (size := size + len(line)) > MAX_BYTES:
                    raise MalformedError(_TOO_LARGE)
                if on_progress and number % _LINES_PER_STEP == 0 and file.seekable():
                    on_progress(file.tell())
                yield _cleaned(line) if _UNUSUAL.search(line) else line
    except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError):
        raise MalformedError("its compressed data is damaged or cut short") from None


def _unpacked(file: io.BufferedReader, remedy: str) -> io.TextIOWrapper:
    start = file.peek(_SNIFFED_BYTES)
    size = os.fstat(file.fileno()).st_size
    if start.startswith(b"\x1f\x8b") and size > 4:  # gzip ends with the size unpacked
        claimed = int.from_bytes(os.pread(file.fileno(), 4, size - 4), "little")
        size = claimed if claimed < 1100 * size else size  # beyond deflate's best, it is damage
    if size > MAX_BYTES:
        raise MalformedError(f"{_TOO_LARGE}, or check that it is whole")
    for magic, unpack in _UNPACKERS.items():
        if start.startswith(magic):
            file = io.BufferedReader(unpack(file))
    start = file.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES]
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, start, re.DOTALL):
            raise MalformedError(f"this is {kind.format(remedy=remedy)}")
    if re.search(r"[\x01-\x06]", decoded(start[:1000])):
        raise MalformedError(f"this is not a text file; {remedy}")
    return as_text(file)


def _cleaned(line: str) -> str:
    return _COLOUR_CODE.sub("", unicodedata.normalize("NFKC", line).translate(_LOOKALIKES))
