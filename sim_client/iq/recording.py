"""What the SU's antenna heard, as SigMF. Each slot is an annotation, without any payload.

The `sigmf` package holds all annotations in memory, so both directions stream them instead.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Annotated, Any, BinaryIO, TypeVar

import ijson
import msgspec
import numpy as np
from msgspec import Meta, Struct, field

from controller.core.errors import MalformedError
from controller.core.report import Feedback
from controller.modem.nr import Pusch
from controller.modem.nr.receiver import Dci, Heard
from controller.wire.text import as_text
from sim_client.iq.air import Played
from sim_client.iq.dataset import Capture, Count, Dataset, Description, find_files, paths_of
from sim_client.iq.medium import Samples
from sim_client.iq.waveforms import OFDM, WaveformName, nr_waveform

_DATATYPE = "cf32_le"
_DTYPE = np.dtype("<c8")
_EXTENSION = {"name": "chaindec", "version": "1.0.0", "optional": True}
_Model = TypeVar("_Model")


class Settings(Struct, omit_defaults=True):
    lanes: Annotated[int, Meta(ge=1, le=64)] = field(name="chaindec:lanes")
    buffer_size: Count | None = field(default=None, name="chaindec:buffer_size")
    waveform: WaveformName = field(default="ofdm", name="chaindec:waveform")
    harq_processes: Annotated[int, Meta(ge=1, le=64)] = field(default=16, name="chaindec:processes")
    pusch: dict[str, Any] | None = field(default=None, name="chaindec:pusch")  # its arguments
    tdd: str | None = field(default=None, name="chaindec:tdd")


class _EarlyPusch(Pusch):
    """That of recordings which name none. Two of its block sizes were a byte too large."""

    def block_bytes(self, mcs: int) -> int:
        size = super().block_bytes(mcs)
        return size + 1 if size in (92, 96) else size


class Note(Struct, omit_defaults=True):
    start: Count = field(name="core:sample_start")
    y_p: Feedback = field(name="chaindec:y_p")
    label: Count = field(default=0, name="chaindec:label")
    rate: float = field(default=0.0, name="chaindec:rate")
    keep: list[Count] | None = field(default=None, name="chaindec:keep")
    dci: Dci | bool | None = field(default=None, name="chaindec:dci")

    @property
    def heard_dci(self) -> Heard:
        return None if self.dci is True else self.dci  # msgspec cannot allow false alone


class Recorder:
    def __init__(self, meta: BinaryIO, data: BinaryIO) -> None:
        self._meta = meta
        self._data = data
        self._start = 0

    def add(self, played: Played) -> None:
        samples = played.samples
        order = played.order
        y_p = played.reception.report.y_p
        note = Note(self._start, y_p, *((order.label, order.rate, order.keep) if order else ()))
        note.dci = None if isinstance(played.overheard, str) else played.overheard
        title = f"PU {y_p}" + (f", SU packet {order.label}" if order else "")
        fields = msgspec.to_builtins(note) | {
            "core:sample_count": len(samples),
            "core:label": title,
        }
        self._data.write(samples.astype(_DTYPE, copy=False).data)
        self._meta.write((b",\n" if self._start else b"\n") + msgspec.json.encode(fields))
        self._start += len(samples)


@contextmanager
def recorder(name: Path, settings: Settings, sample_rate: int) -> Iterator[Recorder]:
    """Even an interrupted run leaves a valid recording."""
    meta_path, data_path = paths_of(name)
    meta_path.parent.mkdir(parents=True, exist_ok=True)
    overall = {
        "core:datatype": _DATATYPE,
        "core:version": "1.2.0",
        "core:sample_rate": sample_rate,
        "core:recorder": "chaindec-sim",
        "core:description": "Simulated: a PU and an SU, at the SU's antenna",
        "core:extensions": [_EXTENSION],
    } | msgspec.to_builtins(settings)
    head = json.dumps({"global": overall, "captures": [{"core:sample_start": 0}]}, indent=1)
    with meta_path.open("wb") as meta, data_path.open("wb") as data:
        meta.write(head.removesuffix("\n}").encode() + b',\n "annotations": [')
        try:
            yield Recorder(meta, data)
        finally:
            meta.write(b"\n]}\n")


class Recording:
    """Checks the whole of the metadata at once, before any sample is read."""

    def __init__(self, name: Path) -> None:
        self._name = name
        self._scratch = TemporaryDirectory()
        self._meta, data = find_files(name, Path(self._scratch.name))
        overall = next(self._items("global"), None)
        if not isinstance(overall, dict):
            raise self._fault("is not SigMF: it has no global object")
        if "chaindec:lanes" not in overall:
            raise self._fault("was not recorded by `chaindec-sim send`, or has lost its fields")
        self.settings = self._convert(overall, Settings)
        about = self._convert(overall, Description)
        self.pusch = self._pusch() if self.settings.waveform == "nr" else None
        self._waveform = OFDM if self.pusch is None else nr_waveform(self.pusch)
        captures = [self._convert(item, Capture) for item in self._items("captures.item")]
        self._data = Dataset(data, about, captures)
        self.slots = sum(1 for _ in self._notes())
        if not self.slots:
            raise self._fault("has no annotations of slots")
        # The standard counts from core:offset, but some programs count from the file's start.
        start = next(self._notes()).start
        self._first = start - about.offset if start >= about.offset else start
        held = max(self._data.samples - self._first, 0) // self._waveform.slot_samples
        if held < self.slots:
            raise MalformedError(
                f"{self._data.path.name} is cut: as {about.datatype}, it has {held:,} of "
                f"{self.slots:,} slots"
            )

    @property
    def files(self) -> list[Path]:
        return [self._name, self._meta, self._data.path]

    def __iter__(self) -> Iterator[tuple[Samples, Note]]:
        count = self._waveform.slot_samples
        for slot, note in enumerate(self._notes()):
            yield self._data.read(self._first + slot * count, count), note

    def _pusch(self) -> Pusch:
        if (given := self.settings.pusch) is None:
            return _EarlyPusch()
        try:
            return Pusch(**{name: _whole(value) for name, value in given.items()})
        except (ValueError, TypeError) as error:
            raise self._fault(f"has a bad field in chaindec:pusch: {error}") from None

    def _notes(self) -> Iterator[Note]:
        items = self._items("annotations.item")  # others may have been added in a viewer
        ours = (item for item in items if isinstance(item, dict) and "chaindec:y_p" in item)
        first = 0
        for slot, item in enumerate(ours):
            note = self._convert(item, Note)
            first = first if slot else note.start
            is_in_place = note.start == first + slot * self._waveform.slot_samples
            if not is_in_place or (note.label and note.rate not in self._waveform.rates):
                raise self._fault(f"lacks a sound annotation for slot {slot}")
            yield note

    def _items(self, where: str) -> Iterator[Any]:
        with as_text(self._meta.open("rb")) as text:
            as_utf8 = SimpleNamespace(read=lambda size: text.read(size).encode())
            try:
                yield from ijson.items(as_utf8, where, use_float=True)
            except ijson.JSONError:
                raise self._fault("is cut, or is not JSON") from None

    def _convert(self, fields: dict[str, Any], model: type[_Model]) -> _Model:
        try:
            return msgspec.convert(fields, model, strict=False)  # MATLAB writes 1 as 1.0
        except msgspec.ValidationError as error:
            raise self._fault(f"has a bad field: {error}") from None

    def _fault(self, why: str) -> MalformedError:
        return MalformedError(f"{self._name} {why}")


def _whole(value: Any) -> Any:
    """MATLAB writes 1 as 1.0."""
    if isinstance(value, list):
        return [_whole(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
