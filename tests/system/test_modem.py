"""The modem's long runs. FILE_BYTES=1000000 sends a full megabyte."""

import os
import subprocess
from random import Random

import pytest

from sim_client.experiments.waveforms import compare
from tests.helpers import ROOT
from tests.sim_client.test_waveforms import send

pytestmark = pytest.mark.system
FILE_BYTES = int(os.environ.get("FILE_BYTES", 50_000))


@pytest.mark.parametrize("size", [0, 1, FILE_BYTES])
def test_a_file_arrives_through_gnu_radios_channel(tmp_path, size):
    flowgraph = subprocess.Popen(
        ["/usr/bin/python3", ROOT / "deploy/gnuradio/channel.py", tmp_path / "air"]
    )
    try:
        facts = send(
            tmp_path, Random(0).randbytes(size), "--zmq", tmp_path / "air", "--max-pu-loss", 0.3
        )
    finally:
        flowgraph.kill()
        flowgraph.wait()
    assert size < 2 or 0.1 < facts["pu_loss"] < 1.1 * 0.3


def test_chains_beat_both_simpler_receivers():
    """The long run of the manual gives 1.31 and 1.37. This one is shorter, and noisier."""
    (chains, unrecorded, alone), loss = compare(2, 0.5, slots=6000)
    assert chains > 1.15 * unrecorded and chains > 1.25 * alone and loss < 1.1 * 0.5
