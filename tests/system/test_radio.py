"""The four programs as processes. FILE_BYTES=1000000 sends a full megabyte."""

import fcntl
import json
import os
import re
import signal
import subprocess
import time
from random import Random

import pytest
import zmq

from controller.radio.settings import ROLES, AirSettings
from sim_client.testbed.rig import rig_in
from tests.helpers import ROOT, command, eventually, http_client
from tests.system.rigs import arrived, assert_it_ends_whole, log_of, start

pytestmark = pytest.mark.release
FILE_BYTES = int(os.environ.get("FILE_BYTES", 100_000))  # no two runs are alike, so not too few


def test_the_testbed_carries_a_file_within_the_budget(tmp_path):
    (tmp_path / "in").write_bytes(content := Random(0).randbytes(FILE_BYTES))
    flags = "--ppm", 5, "--control-loss", 0.02, "--json"
    done = command("sim_client", "testbed", tmp_path / "in", "--out", tmp_path / "out", *flags)
    assert done.returncode == 0, done.stderr
    facts = json.loads(done.stdout)
    assert (tmp_path / "out").read_bytes() == content and facts["stray_bursts"] == 0
    assert 0.03 < facts["pu_loss"] < 0.12 and facts["su_throughput"] > 0.1


def test_the_stream_goes_on_whole_through_restarts_of_the_pu_and_the_server(rig):
    start(rig)
    for turn, name in enumerate(["pu-rx", "pu-tx", "server"], 1):
        assert eventually(lambda turn=turn: arrived(rig) > 7000 * turn, 120)
        if name == "server":
            rig.service.kill()
            port = rig.service.url.rpartition(":")[2]
            rig.serve("--port", port, "--config", str(ROOT / "deploy/links.toml"))
        else:
            rig.processes[name].kill()
            rig.start(name)
    assert_it_ends_whole(rig)
    facts = rig.facts()
    assert facts["pu_loss"] < 0.33 and facts["most_slots_without_pu"] < 100
    assert facts["stray_bursts"] == 0
    with http_client(rig.service) as http:  # the links file's budget, and not radio.toml's 0.3
        assert http.get("/v1/links/default").json()["settings"]["max_pu_loss"] == 0.1


@pytest.mark.parametrize(("killed", "other"), [("su-tx", "su-rx"), ("su-rx", "su-tx")])
def test_a_restart_of_either_end_of_the_stream_is_an_error_at_the_other(rig, killed, other):
    start(rig)
    assert eventually(lambda: arrived(rig) > 5000, 120)
    rig.processes[killed].kill()
    rig.start(killed)
    assert rig.processes[other].wait(120) == 1
    assert f"{killed} was restarted" in rig.last_words(other) and arrived(rig) < 40_000
    assert rig.facts()["pu_loss"] < 0.35


def test_through_gnu_radio(rig):
    flowgraph = ["/usr/bin/python3", ROOT / "deploy/gnuradio/radio_air.py", rig.folder / "air.toml"]
    with subprocess.Popen(flowgraph) as air:
        try:
            start(rig, ROLES)
            assert_it_ends_whole(rig)
        finally:
            air.kill()


def test_it_outlasts_other_rates_and_a_pause_of_the_pu(rig):
    start(rig)
    assert eventually(lambda: arrived(rig) > 5000, 120)
    assert re.match(r"\d\d:\d\d:\d\d su-tx: ", rig.last_words("su-tx"))
    assert "compiling" in log_of(rig, "pu-rx") and "RAISES THE BUDGET" in log_of(rig, "su-tx")
    with http_client(rig.service) as http:
        http.patch("/v1/links/default", json={"rates": None})
    rig.processes["pu-tx"].send_signal(signal.SIGSTOP)
    assert eventually(lambda: "SEARCHING" in rig.last_words("su-tx"), 60)
    rig.processes["pu-tx"].send_signal(signal.SIGCONT)
    assert_it_ends_whole(rig)
    assert rig.facts()["stray_bursts"] == 0


@pytest.mark.parametrize(
    ("gone", "other", "cause", "state"),
    [
        ("su-rx", "su-tx", "su-rx is NOT HEARD", None),
        ("su-tx", "su-rx", "su-tx is NOT HEARD", None),
        ("pu-rx", "su-tx", "pu-rx is NOT HEARD", "PU not heard"),
        ("air", "pu-rx", "NO SAMPLES", None),
    ],
)
def test_a_peer_that_vanishes_is_named_and_ends_the_program(rig, gone, other, cause, state):
    rig.configure(AirSettings(ppm=5), 0.3, patience_s=12)
    start(rig)
    assert eventually(lambda: arrived(rig) > 5000, 120)
    rig.processes[gone].kill()
    assert eventually(lambda: "bit/s" in (line := rig.last_words(other)) and cause in line)
    assert rig.processes[other].wait(60) == 1 and cause in rig.last_words(other)
    assert "Decisions late" not in "".join(rig.service.log)
    assert state is None or f"to {state}" in "".join(rig.service.log)


def test_a_stalled_reader_holds_the_sender_back_and_loses_nothing(rig):
    os.mkfifo(pipe := rig.folder / "su-rx.out")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        fcntl.fcntl(reader, fcntl.F_SETPIPE_SZ, 4096)
        start(rig)
        for name in ("su-tx", "su-rx"):
            assert eventually(lambda name=name: "stalled" in rig.last_words(name), 120)
        os.set_blocking(reader.fileno(), True)
        assert reader.read() == (rig.folder / "in").read_bytes()
    assert rig.processes["su-tx"].wait(60) == 0 and "Decisions late" not in "".join(rig.service.log)


def test_a_short_stream_ends_at_both_ends_although_its_verdicts_are_lost(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "in").write_bytes(b"short")
    with rig_in(folder, folder / "in", control_loss=0.5) as rig:
        rig.configure(AirSettings(), 0.3)
        start(rig)
        assert [rig.processes[name].wait(120) for name in ("su-tx", "su-rx")] == [0, 0]
        assert arrived(rig) == 5


def test_a_radio_that_sends_only_as_far_as_it_has_received_stays_on_the_air(rig):
    """That is srsRAN's habit."""
    rig.start("air")
    with zmq.Context() as context, context.socket(zmq.REQ) as rx, context.socket(zmq.REP) as tx:
        rx.linger = tx.linger = 0
        rx.rcvtimeo = 30_000
        rx.connect(f"ipc://{rig.folder}/pu-tx.rx")
        tx.bind(f"ipc://{rig.folder}/pu-tx.tx")
        unsent = 0
        for _ in range(200):
            rx.send(b"\xff")
            began = time.monotonic()
            while not rx.poll(1):
                assert time.monotonic() - began < 30
                if unsent and tx.poll(0):
                    tx.recv()
                    tx.send(bytes(unsent))
                    unsent = 0
            unsent += len(rx.recv())
