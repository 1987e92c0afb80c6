"""A recording made by release 0.2, as other programs would rewrite it. Never regenerate it."""

import io
import json
import shutil
import tarfile

import numpy as np
import pytest
import sigmf

from controller import ControllerError
from sim_client.iq import transfer
from sim_client.iq.files import Sink
from sim_client.iq.recording import Recording
from tests.helpers import ROOT


class Files:
    def __init__(self, folder):
        shutil.unpack_archive(ROOT / "tests/fixtures/recording-0.2.zip", folder)
        self.path, self.data = folder / "air.sigmf-meta", folder / "air.sigmf-data"
        self.meta, self.values = json.loads(self.path.read_text()), np.fromfile(self.data, "<f4")

    def decodes(self, path=None):
        self.path.write_text(json.dumps(self.meta))
        sink = Sink(content := io.BytesIO())
        transfer.receive(Recording(path or self.path), sink, lambda: None)
        return sink.is_whole and content.getvalue() == self.path.with_name("sent").read_bytes()


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "zero"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf64_be", ">f8", 1e-9, 0),
        ("ci32_le", "<i4", 1e7, 0),
        ("ci16_le", "<i2", 500, 0),
        ("cu16_be", ">u2", 500, 32768),
        ("ci8", "i1", 5, 0),
        ("cu8", "u1", 5, 127.5),
    ],
)
def test_any_complex_type(files, datatype, dtype, scale, zero):
    (files.values.astype(float) * scale + zero).astype(dtype).tofile(files.data)
    files.meta["global"]["core:datatype"] = datatype
    assert files.decodes()


def test_an_archive_by_the_reference_package_and_a_compressed_one(files, tmp_path):
    sigmf.fromfile(files.path).archive(str(tmp_path / "packed.sigmf"))
    with tarfile.open(tmp_path / "small.sigmf.gz", "w:gz") as archive:
        for path in (files.path, files.data):
            archive.add(path, path.name)
    files.data.unlink()
    assert files.decodes(tmp_path / "packed.sigmf") and files.decodes(tmp_path / "small.sigmf.gz")
    (tmp_path / "cut.sigmf").write_bytes((tmp_path / "packed.sigmf").read_bytes()[:100_000])
    with pytest.raises(ControllerError, match="cut or damaged"):
        files.decodes(tmp_path / "cut.sigmf")


@pytest.mark.parametrize("shift", [0, 5000])
def test_headers_a_trailer_another_name_and_an_offset_counted_either_way(files, tmp_path, shift):
    raw = files.values.tobytes()
    (tmp_path / "x.bin").write_bytes(b"HEAD!" + raw[: 8 * 1500] + b"MID" + raw[8 * 1500 :] + b"END")
    files.meta["global"] |= {"core:dataset": "x.bin", "core:trailing_bytes": 3, "core:offset": 5000}
    files.meta["captures"] = [
        {"core:sample_start": shift, "core:header_bytes": 5},
        {"core:sample_start": shift + 1500, "core:header_bytes": 3},
    ]
    for annotation in files.meta["annotations"]:
        annotation["core:sample_start"] += shift
    files.data.unlink()
    assert files.decodes()


def test_a_nan_is_survived(files):
    files.values[3001] = np.nan
    files.values.tofile(files.data)
    assert files.decodes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"core:datatype": "rf32_le"}, "real samples"),
        ({"core:datatype": "cf16"}, "does not define"),
        ({"core:datatype": "cf64_le"}, "as cf64_le, it has"),
        ({"core:num_channels": 2}, "2 channels"),
        ({"core:dataset": "../x"}, "another folder"),
        ({"core:offset": -1}, "core:offset"),
    ],
)
def test_a_refusal_names_its_cause(files, change, cause):
    files.meta["global"] |= change
    with pytest.raises(ControllerError, match=cause):
        files.decodes()
