"""What the SU's antenna heard, as SigMF. Each slot is an annotation, without any payload.

The `sigmf` package holds all annotations in memory, so both directions stream them instead.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, BinaryIO, TypeVar

import ijson
import msgspec
import numpy as np
from msgspec import Meta, Struct, field

from controller import Decision
from controller.errors import MalformedError
from controller.modem import RATES, SLOT_SAMPLES
from controller.report import Feedback
from sim_client.iq.medium import Samples

_DATATYPE, _DTYPE = "cf32_le", np.dtype("<c8")
_SAMPLE_RATE = 960_000  # nominal: it makes the carriers 15 kHz apart
_EXTENSION = {"name": "chaindec", "version": "1.0.0", "optional": True}
_Count = Annotated[int, Meta(ge=0, le=2**53)]
_Model = TypeVar("_Model")


class Settings(Struct, omit_defaults=True):
    lanes: Annotated[int, Meta(ge=1, le=64)] = field(name="chaindec:lanes")
    buffer_size: _Count | None = field(default=None, name="chaindec:buffer_size")


class Note(Struct, omit_defaults=True):
    start: _Count = field(name="core:sample_start")
    y_p: Feedback = field(name="chaindec:y_p")
    label: _Count = field(default=0, name="chaindec:label")
    rate: float = field(default=0.0, name="chaindec:rate")
    keep: list[_Count] | None = field(default=None, name="chaindec:keep")


def paths_of(name: Path) -> tuple[Path, Path]:
    """The metadata and the samples, from the name of either or of neither."""
    stem = str(name).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


class Recorder:
    def __init__(self, meta: BinaryIO, data: BinaryIO) -> None:
        self._meta, self._data, self._start = meta, data, 0

    def add(self, samples: Samples, y_p: Feedback, order: Decision | None) -> None:
        note = Note(self._start, y_p, *((order.label, order.rate, order.keep) if order else ()))
        title = f"PU {y_p}" + (f", SU packet {order.label}" if order else "")
        fields = msgspec.to_builtins(note) | {
            "core:sample_count": len(samples),
            "core:label": title,
        }
        self._data.write(samples.astype(_DTYPE, copy=False).data)
        self._meta.write((b",\n" if self._start else b"\n") + msgspec.json.encode(fields))
        self._start += len(samples)


@contextmanager
def recorder(name: Path, settings: Settings) -> Iterator[Recorder]:
    """Even an interrupted run leaves a valid recording."""
    meta_path, data_path = paths_of(name)
    meta_path.parent.mkdir(parents=True, exist_ok=True)
    overall = {
        "core:datatype": _DATATYPE,
        "core:version": "1.2.0",
        "core:sample_rate": _SAMPLE_RATE,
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
        self._meta, self._data = paths_of(name)
        if name.is_file() and name not in (self._meta, self._data):
            raise MalformedError(f"{name} is not a recording: give the .sigmf-meta file")
        for path in (self._meta, self._data):
            if not path.is_file():
                raise MalformedError(f"{path} is missing")
        overall = next(self._items("global"), None)
        if not isinstance(overall, dict) or "chaindec:lanes" not in overall:
            raise self._fault("was not recorded by `chaindec-sim send`")
        if overall.get("core:datatype") != _DATATYPE:
            raise self._fault(f"describes samples that are not {_DATATYPE}")
        self.settings = self._convert(overall, Settings)
        self.slots = sum(1 for _ in self._notes())
        held = self._data.stat().st_size // (SLOT_SAMPLES * _DTYPE.itemsize)
        if held < self.slots:
            raise MalformedError(f"{self._data} is cut: it has {held:,} of {self.slots:,} slots")

    def __iter__(self) -> Iterator[tuple[Samples, Note]]:
        with self._data.open("rb") as data:
            for note in self._notes():
                yield np.frombuffer(data.read(SLOT_SAMPLES * _DTYPE.itemsize), _DTYPE), note

    def _notes(self) -> Iterator[Note]:
        items = self._items("annotations.item")  # others may have been added in a viewer
        ours = (item for item in items if isinstance(item, dict) and "chaindec:y_p" in item)
        for slot, item in enumerate(ours):
            note = self._convert(item, Note)
            if note.start != slot * SLOT_SAMPLES or (note.label and note.rate not in RATES):
                raise self._fault(f"lacks a sound annotation for slot {slot}")
            yield note

    def _items(self, where: str) -> Iterator[Any]:
        with self._meta.open("rb") as raw:
            encoding = json.detect_encoding(raw.read(4))  # as Windows editors save it, too
        with self._meta.open(encoding=encoding, errors="replace") as text:
            as_utf8 = SimpleNamespace(read=lambda size: text.read(size).encode())
            try:
                yield from ijson.items(as_utf8, where, use_float=True)
            except ijson.JSONError:
                raise self._fault("is cut, or is not JSON") from None

    def _convert(self, fields: dict[str, Any], model: type[_Model]) -> _Model:
        try:
            return msgspec.convert(fields, model)
        except msgspec.ValidationError as error:
            raise self._fault(f"has a bad field: {error}") from None

    def _fault(self, why: str) -> MalformedError:
        return MalformedError(f"{self._meta} {why}")
