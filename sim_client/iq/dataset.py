"""A SigMF recording's two files, loose or in an archive. The `sigmf` package reads the samples.

It is given them a run at a time, since it would take a later capture's header for samples.
"""

import re
import tarfile
import zlib
from collections.abc import Iterator
from gzip import BadGzipFile
from lzma import LZMAError
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field
from sigmf import SigMFFile

from controller.core.errors import MalformedError
from sim_client.iq.medium import Samples

Count = Annotated[int, Meta(ge=0, le=2**53)]
_DATATYPE = re.compile(r"([rc])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz")


def paths_of(name: Path) -> tuple[Path, Path]:
    """The metadata and the samples, from the name of either or of neither."""
    stem = str(name).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


def find_files(name: Path, scratch: Path) -> tuple[Path, Path]:
    """The same, with an archive unpacked into that folder."""
    meta, data = paths_of(name)
    if name.name.endswith(_ARCHIVES) and name.is_file():
        # macOS adds a ._ twin of every file.
        found = [each for each in _unpacked(name, scratch) if each.match("[!.]*.sigmf-meta")]
        if len(found) != 1:
            raise MalformedError(f"{name} holds {len(found)} recordings; unpack it, and give one")
        return paths_of(found[0])
    if name.is_file() and name not in (meta, data):
        raise MalformedError(f"{name} is not a recording: give a .sigmf-meta or a .sigmf file")
    return meta, data


def _unpacked(path: Path, folder: Path) -> Iterator[Path]:
    """Only its plain files, and none of its folders, so that nothing lands elsewhere."""
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                if member.isfile():
                    target = folder / Path(member.name).name
                    archive.makefile(member, str(target))
                    yield target
    except (tarfile.TarError, EOFError, LZMAError, zlib.error, BadGzipFile):
        raise MalformedError(f"{path} is cut or damaged, or is not a tar archive") from None


class Description(Struct):
    datatype: str = field(name="core:datatype")
    offset: Count = field(default=0, name="core:offset")  # the index of the first sample
    channels: Count = field(default=1, name="core:num_channels")
    trailing_bytes: Count = field(default=0, name="core:trailing_bytes")
    file_name: str | None = field(default=None, name="core:dataset")

    def __post_init__(self) -> None:
        if not _DATATYPE.fullmatch(self.datatype):
            raise ValueError(f"SigMF does not define the datatype {self.datatype!r}")
        if self.datatype.startswith("r"):
            raise ValueError(f"{self.datatype} means real samples, and the modem needs I and Q")
        if self.channels != 1:
            raise ValueError(f"there are {self.channels} channels, and only one can be read")
        if "/" in (self.file_name or ""):
            raise ValueError("core:dataset lies in another folder")


class Capture(Struct):
    start: Count = field(default=0, name="core:sample_start")
    header_bytes: Count = field(default=0, name="core:header_bytes")


class Dataset:
    """Samples are counted from the file's first."""

    def __init__(self, path: Path, about: Description, captures: list[Capture]) -> None:
        self.path = path.with_name(about.file_name or path.name)
        self._file = SigMFFile(global_info={"core:datatype": about.datatype})
        self._sample_bytes: int = self._file.get_sample_size()
        first = min([about.offset, *(capture.start for capture in captures)])
        self._headers = [
            Capture(each.start - first, each.header_bytes) for each in captures if each.header_bytes
        ]
        skipped = about.trailing_bytes + sum(each.header_bytes for each in captures)
        self.samples = max(self.path.stat().st_size - skipped, 0) // self._sample_bytes

    def read(self, start: int, count: int) -> Samples:
        end = start + count
        cuts = [each.start for each in self._headers if start < each.start < end]
        return np.concatenate(list(map(self._run, [start, *cuts], [*cuts, end])))

    def _run(self, start: int, end: int) -> Samples:
        skipped = sum(each.header_bytes for each in self._headers if each.start <= start)
        self._file.set_data_file(
            self.path,
            offset=skipped + start * self._sample_bytes,
            size_bytes=(end - start) * self._sample_bytes,
            skip_checksum=True,
        )
        return np.asarray(self._file.read_samples(), np.complex64)
