"""A SigMF recording's two parts, loose or in an archive, and its samples in any complex type."""

import re
import tarfile
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from itertools import accumulate
from lzma import LZMAError
from pathlib import Path
from typing import IO, Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct, field

from controller.core.errors import MalformedError
from sim_client.iq.medium import Samples

Count = Annotated[int, Meta(ge=0, le=2**53)]

_DATATYPE = re.compile(r"([rc])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz")


class Part(NamedTuple):
    path: Path
    member: str | None = None  # of the archive at that path

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @contextmanager
    def opened(self) -> Iterator[tuple[IO[bytes], int]]:
        """The part, and its size. An archive is read in place."""
        if not self.path.is_file():
            raise MalformedError(f"{self.path} is missing")
        if self.member is None:
            with self.path.open("rb") as file:
                yield file, self.path.stat().st_size
            return
        with _archive(self.path) as archive:
            member = next((m for m in archive if m.name == self.member and m.isfile()), None)
            if member is None or (content := archive.extractfile(member)) is None:
                raise MalformedError(f"{self} is missing")
            yield content, member.size

    def beside(self, name: str) -> "Part":
        if self.member is None:
            return Part(self.path.with_name(name))
        return Part(self.path, self.member[: self.member.rfind("/") + 1] + name)


@contextmanager
def _archive(path: Path) -> Iterator[tarfile.TarFile]:
    try:
        with tarfile.open(path) as archive:
            yield archive
    except (tarfile.TarError, EOFError, LZMAError, zlib.error, BadGzipFile):
        raise MalformedError(f"{path} is cut or damaged, or is not a tar archive") from None


def paths_of(name: Path) -> tuple[Path, Path]:
    """The metadata and the samples, from the name of either or of neither."""
    stem = str(name).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


def find_parts(name: Path) -> tuple[Part, Part]:
    meta, data = paths_of(name)
    if name.name.endswith(_ARCHIVES) and (name.is_file() or not meta.is_file()):
        with Part(name).opened(), _archive(name) as archive:
            # macOS adds a ._ twin of every file.
            names = [n for n in archive.getnames() if re.search(r"(^|/)(?!\._)[^/]*-meta$", n)]
        if len(names) != 1:
            raise MalformedError(f"{name} holds {len(names)} recordings; unpack it, and give one")
        return Part(name, names[0]), Part(name, names[0].removesuffix("meta") + "data")
    if name.is_file() and name not in (meta, data):
        raise MalformedError(f"{name} is not a recording: give a .sigmf-meta or a .sigmf file")
    return Part(meta), Part(data)


class Description(Struct):
    datatype: str = field(name="core:datatype")
    offset: Count = field(default=0, name="core:offset")  # the index of the first sample
    channels: Count = field(default=1, name="core:num_channels")
    trailing_bytes: Count = field(default=0, name="core:trailing_bytes")
    file_name: str | None = field(default=None, name="core:dataset")


class Capture(Struct):
    start: Count = field(default=0, name="core:sample_start")
    header_bytes: Count = field(default=0, name="core:header_bytes")


class Dataset:
    """Samples are counted from the file's first. A ValueError completes "the metadata …"."""

    def __init__(self, part: Part, about: Description, captures: list[Capture]) -> None:
        if not (kind := _DATATYPE.fullmatch(about.datatype)):
            raise ValueError(f"has the datatype {about.datatype!r}, which SigMF does not define")
        if kind[1] == "r":
            raise ValueError(f"describes real samples ({about.datatype}); the modem needs I and Q")
        if about.channels != 1:
            raise ValueError(f"describes {about.channels} channels, and only one can be read")
        if about.file_name and Path(about.file_name).name != about.file_name:
            raise ValueError("names a core:dataset in another folder")
        self.part = part.beside(about.file_name) if about.file_name else part
        order = ">" if kind[3] == "_be" else "<"
        size = int(kind[2][1:]) // 8
        self._dtype = np.dtype(f"{order}{kind[2][0]}{size}")
        self._sample_bytes = 2 * size
        self._zero = 2.0 ** (8 * size - 1) if kind[2][0] == "u" else 0.0
        headed = [capture for capture in captures if capture.header_bytes]
        first = min([about.offset, *(capture.start for capture in captures)])
        self._headers_at = [capture.start - first for capture in headed]
        self._skipped = [0, *accumulate(capture.header_bytes for capture in headed)]
        with self.part.opened() as (_, size):
            self.samples = (
                max(size - self._skipped[-1] - about.trailing_bytes, 0) // self._sample_bytes
            )

    def read(self, file: IO[bytes], start: int, count: int) -> Samples:
        raw = b""
        end = start + count
        while start < end:  # up to each header in turn
            passed = bisect_right(self._headers_at, start)
            stop = min([end, *self._headers_at[passed : passed + 1]])
            file.seek(start * self._sample_bytes + self._skipped[passed])
            raw = raw + file.read((stop - start) * self._sample_bytes)
            start = stop
        values = np.frombuffer(raw, self._dtype) - self._zero
        return np.asarray(values, np.float32).view(np.complex64)
