import json
import re
import shutil
from random import Random

import numpy as np
import pytest
import sigmf

from controller.modem import SLOT_SAMPLES
from tests.helpers import ROOT, command, first_is_quick


def send(folder, content, *options):
    (folder / "in").write_bytes(content)
    done = command("sim_client", "send", folder / "in", "--out", folder / "out", "--json", *options)
    assert done.returncode == 0, done.stderr
    assert (folder / "out").read_bytes() == content
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    folder, content = tmp_path_factory.mktemp("iq"), b"secret " * 3000
    options = "--record", folder / "air", "--plot", folder / "cascade.png", "--serve"
    return folder, content, send(folder, content, "--max-pu-loss", 0.5, *options)


@pytest.fixture
def copy(sent, tmp_path):
    return [
        shutil.copy(sent[0] / f"air.sigmf-{end}", tmp_path / f"a.sigmf-{end}")
        for end in ("meta", "data")
    ]


def receive(meta):
    return command("sim_client", "receive", meta, "--out", meta.with_name("got"))


@pytest.mark.parametrize(
    ("size", "pu"), first_is_quick([(6000, "harq"), (0, "arq"), (1, "arq"), (300, "cellular")])
)
def test_files_arrive_whole(tmp_path, size, pu):
    facts = send(tmp_path, Random(0).randbytes(size), "--pu", pu, "--max-pu-loss", 0.3)
    assert facts["su_throughput"] == pytest.approx(8 * size / 480 / facts["slots"])


@pytest.mark.slow
def test_a_recording_is_sigmf_without_payload_and_decodes_at_any_gain(sent, copy):
    (folder, content, facts), (meta, data) = sent, copy
    assert facts["pu_loss"] < 0.55 and (folder / "cascade.png").stat().st_size > 10_000
    recording = sigmf.fromfile(meta)
    recording.validate()
    assert (
        recording.sample_count == 1120 * facts["slots"] == 1120 * len(recording.get_annotations())
    )
    assert b"secret" not in meta.read_bytes()

    (recording.read_samples() * np.complex64(-2e-4 + 1e-4j)).tofile(data)
    recording.add_annotation(5, 9, {"core:label": "a viewer's own mark"})
    meta.write_text(recording.dumps(), encoding="utf-8-sig")
    assert receive(meta).returncode == 0 and meta.with_name("got").read_bytes() == content


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 16 * 8])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda meta, data: data.unlink(), "No such file"),
        (lambda meta, data: halve(data), "is cut"),
        (lambda meta, data: halve(meta), "is cut"),
        (lambda meta, data: meta.write_text('{"global": {}}'), "was not recorded by"),
        (
            lambda meta, data: data.write_bytes(bytes(data.stat().st_size)),
            "did not arrive whole",
        ),
    ],
)
def test_a_bad_recording_gets_one_line_and_no_file(copy, spoil, cause):
    spoil(*copy)
    done = receive(copy[0])
    assert done.returncode and done.stderr.count("\n") == 1 and cause in done.stderr
    assert set(copy[0].parent.iterdir()) <= set(copy)


@pytest.mark.slow
def test_a_file_arrives_beside_a_5g_uplink_and_from_its_recording(tmp_path):
    content = Random(0).randbytes(20_000)
    options = "--waveform", "nr", "--record", tmp_path / "air", "--doppler", 30
    assert send(tmp_path, content, "--max-pu-loss", 0.3, *options)["pu_loss"] < 0.33
    recording = sigmf.fromfile(tmp_path / "air.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 1_920_000
    assert receive(tmp_path / "air.sigmf-meta").returncode == 0
    assert (tmp_path / "got").read_bytes() == content


@pytest.mark.slow
def test_a_carrier_with_tdd_is_played_and_recorded(tmp_path):
    content = Random(0).randbytes(2000)
    flags = "--waveform nr --first-prb 4 --carrier-prbs 11 --carrier-hz 3.5e9 --spacing-khz 30"
    flags += " --tdd DSUU"
    send(tmp_path, content, *flags.split(), "--max-pu-loss", 0.3, "--record", tmp_path / "air")
    meta = json.loads((tmp_path / "air.sigmf-meta").read_text())
    assert meta["global"]["core:sample_rate"] == 7_680_000
    used = {at % 4 for at, note in enumerate(meta["annotations"]) if "chaindec:label" in note}
    assert used == {2, 3} and receive(tmp_path / "air.sigmf-meta").returncode == 0
    assert (tmp_path / "got").read_bytes() == content


@pytest.mark.slow
def test_a_5g_recording_of_release_0_3_decodes_with_its_block_sizes(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/recording-0.3-nr.zip", tmp_path)
    assert receive(tmp_path / "air.sigmf-meta").returncode == 0
    assert (tmp_path / "got").read_bytes() == Random(0).randbytes(200)


@pytest.mark.slow
def test_a_slot_of_nans_loses_only_that_slot(copy):
    meta, data = copy
    samples = np.fromfile(data, np.complex64)
    samples[:SLOT_SAMPLES] = np.nan
    samples.tofile(data)
    done = receive(meta)
    assert done.returncode == 0 and "At slot 0" in done.stderr


@pytest.mark.slow
def test_send_reads_a_pipe_and_says_early_what_a_megabyte_costs(tmp_path):
    options = "--out", tmp_path / "out", "--record", tmp_path / "air", "--json"
    done = command("sim_client", "send", "-", *options, input="piped " * 2500)
    assert (tmp_path / "out").read_text() == "piped " * 2500
    said = re.search(r"each MB will take about .* recording about ([\d.]+) (.)B", done.stderr)
    recorded = (tmp_path / "air.sigmf-data").stat().st_size / 15_000
    assert float(said[1]) * {"M": 1, "G": 1000}[said[2]] == pytest.approx(recorded, rel=0.5)
