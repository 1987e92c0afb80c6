import json
import subprocess
from random import Random

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.release


def run(script, *arguments):
    subprocess.run(["make", "out/sionna/.installed"], cwd=ROOT, check=True)
    python = ROOT / "out/sionna/bin/python"
    return json.loads(
        subprocess.check_output([python, ROOT / "deploy/sionna" / script, *arguments])
    )


def test_the_pusch_equals_sionnas_and_our_receiver_is_as_good():
    found = run("compare.py", "--quick")
    for grids in (found["grids at 15 kHz"], found["grids at 30 kHz"]):
        assert (grids["equal"], grids["different"]) == (100, 0)
    assert found["cancelled, dB"]["median"] >= 28
    snrs = [value for name, value in found.items() if name.startswith("SNR")]
    assert len(snrs) == 3 and all(snr["ours"] <= snr["Sionna"] < 21 for snr in snrs)


@pytest.mark.parametrize("spacing_khz", ["15", "30"])
def test_a_file_arrives_whole_beside_sionnas_phone(tmp_path, spacing_khz):
    content = Random(0).randbytes(30_000)
    (tmp_path / "in").write_bytes(content)
    found = run(
        "beside_phone.py", tmp_path / "in", "--out", tmp_path / "out", "--spacing-khz", spacing_khz
    )
    assert (tmp_path / "out").read_bytes() == content
    assert 0.1 < found["pu_loss"] <= 0.35
