"""The modem's long runs. FILE_BYTES=1000000 sends a full megabyte."""

import os
import subprocess
import sys
from random import Random

import pytest

from sim_client.experiments.waveforms import compare_on_ofdm
from tests.helpers import ROOT
from tests.sim_client.test_waveforms import send

pytestmark = pytest.mark.release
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
    """The long run of the manual gives 1.25 and 1.40. This one is shorter, and noisier."""
    (chains, unrecorded, alone), loss = compare_on_ofdm(2, 0.5, slots=6000)
    assert chains > 1.15 * unrecorded and chains > 1.25 * alone and loss < 1.1 * 0.5


ROUND_TRIP = """
from controller.modem import Receiver, modulate
assert Receiver().receive(modulate(bytes(120), 2.0), 0, "idle", 1, 2.0).packets == {1: bytes(120)}
"""


def run_modem(code=ROUND_TRIP, **env):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


def test_it_runs_without_avx_and_then_with_a_damaged_cache(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert run_modem(**env).returncode == 0
    next(tmp_path.rglob("*capacity*.nbi")).write_bytes(b"")
    next(tmp_path.rglob("*equalise*.nbc")).write_bytes(b"junk")
    damaged, mended = run_modem(**env), run_modem(**env)
    assert (damaged.returncode, damaged.stderr.count("cache is damaged")) == (0, 2)
    assert (mended.returncode, mended.stderr) == (0, "")


def test_it_runs_where_no_folder_is_writable():
    """Root can write anywhere, so the refusal is played at the call that Numba probes with."""
    refuse = (
        "import tempfile\ndef no(*a, **k): raise PermissionError\ntempfile.TemporaryFile = no\n"
    )
    done = run_modem(f"{refuse}import logging; logging.basicConfig(level='INFO'){ROUND_TRIP}")
    assert done.returncode == 0 and "no folder is writable" in done.stderr


def test_no_kernel_is_left_to_compile_in_a_slot():
    count = (
        "sum(len(k.signatures) for k in gc.get_objects() if type(k).__name__ == 'CPUDispatcher')"
    )
    done = run_modem(
        "from sim_client.experiments.waveforms import compare_on_ofdm as run\n"
        f"import gc\nfrom controller.modem import Receiver\nReceiver()\nbefore = {count}\n"
        f"run(1, 0.5, 200)\nassert before == {count} > 20"
    )
    assert done.returncode == 0, done.stderr
