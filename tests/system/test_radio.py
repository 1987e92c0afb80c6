"""The four programs as processes. FILE_BYTES=1000000 sends a full megabyte."""

import json
import os
import subprocess
from pathlib import Path
from random import Random

import pytest

from controller.radio.settings import ROLES, Air
from sim_client.testbed.rig import rig_in
from tests.helpers import ROOT, command, eventually

pytestmark = pytest.mark.system
FILE_BYTES = int(os.environ.get("FILE_BYTES", 40_000))


def test_the_testbed_carries_a_file_within_the_budget(tmp_path):
    (tmp_path / "in").write_bytes(content := Random(0).randbytes(FILE_BYTES))
    flags = "--ppm", 5, "--control-loss", 0.02, "--json"
    done = command("sim_client", "testbed", tmp_path / "in", "--out", tmp_path / "out", *flags)
    assert done.returncode == 0, done.stderr
    facts = json.loads(done.stdout)
    assert (tmp_path / "out").read_bytes() == content and facts["stray_bursts"] == 0
    assert 0.03 < facts["pu_loss"] < 0.12 and facts["su_throughput"] > 0.1


@pytest.fixture
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")  # short, for the sockets' paths
    (folder / "in").write_bytes(Random(0).randbytes(40_000))
    with rig_in(folder, folder / "in") as rig:
        rig.configure(Air(ppm=5), 0.3)
        yield rig


def arrived(rig):
    content = (rig.folder / "su-rx.out").read_bytes()
    assert (rig.folder / "in").read_bytes().startswith(content)
    return len(content)


def start(rig, names=("air", *ROLES)):
    for name in names:
        rig.start(name)


def assert_it_ends_whole(rig):
    assert rig.processes["su-tx"].wait(240) == 0, rig.last_words("su-tx")
    assert arrived(rig) == 40_000 and rig.processes["su-rx"].wait(60) == 0


def test_the_stream_goes_on_whole_through_restarts_of_the_pu_and_the_server(rig):
    start(rig)
    for turn, name in enumerate(["pu-rx", "server", "pu-tx"], 1):
        assert eventually(lambda turn=turn: arrived(rig) > 7000 * turn, 120)
        if name == "server":
            rig.service.kill()
            rig.serve("--port", rig.service.url.rpartition(":")[2])
        else:
            rig.processes[name].kill()
            rig.start(name)
    assert_it_ends_whole(rig)
    facts = rig.facts()
    assert facts["pu_loss"] < 0.33 and facts["most_slots_without_pu"] < 100
    assert facts["stray_bursts"] == 0


@pytest.mark.parametrize(("killed", "other"), [("su-tx", "su-rx"), ("su-rx", "su-tx")])
def test_a_restart_of_either_end_of_the_stream_is_an_error_at_the_other(rig, killed, other):
    start(rig)
    assert eventually(lambda: arrived(rig) > 5000, 120)
    rig.processes[killed].kill()
    rig.start(killed)
    assert rig.processes[other].wait(120) == 1
    assert f"{killed} was restarted" in rig.last_words(other) and arrived(rig) < 40_000
    assert rig.facts()["pu_loss"] < 0.35


@pytest.fixture
def soapy(tmp_path, monkeypatch):
    """Debian's bindings alone, without the rest of the system's Python, and our test driver."""
    for file in Path("/usr/lib/python3/dist-packages").glob("*SoapySDR*"):
        (tmp_path / file.name).symlink_to(file)
    source, module = Path(__file__).with_name("soapy_driver.cpp"), tmp_path / "libvirtualair.so"
    subprocess.run(
        ["g++", "-shared", "-fPIC", "-o", module, source, "-lSoapySDR", "-lzmq"], check=True
    )
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(module))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


def test_through_soapysdr_with_overflows_and_short_reads(rig, soapy):
    rig.configure(Air(ppm=5), 0.3, {r: f"driver=virtualair,path={rig.folder}/{r}" for r in ROLES})
    start(rig)
    assert_it_ends_whole(rig)
    assert rig.facts()["stray_bursts"] == 0 and "dropped 0," not in rig.last_words("su-rx")


@pytest.mark.parametrize(
    ("device", "cause"),
    [("driver=virtualair,path=x,clock=no", "no hardware clock"), ("driver=x", "cannot be opened")],
)
def test_a_device_that_will_not_do_is_refused_by_name(rig, soapy, monkeypatch, device, cause):
    rig.configure(Air(), 0.3, {"su-tx": device.replace("=x,", f"={rig.folder}/x,")})
    rig.start("su-tx")
    assert rig.processes["su-tx"].wait(60) == 1 and cause in rig.last_words("su-tx")


def test_through_gnu_radio(rig):
    flowgraph = ["/usr/bin/python3", ROOT / "deploy/gnuradio/radio_air.py", rig.folder / "air.toml"]
    with subprocess.Popen(flowgraph) as air:
        try:
            start(rig, ROLES)
            assert_it_ends_whole(rig)
        finally:
            air.kill()
