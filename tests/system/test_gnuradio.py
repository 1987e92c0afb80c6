import os
import re
import subprocess
from itertools import islice

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, http_client

pytestmark = pytest.mark.release
BLOCKS = ROOT / "deploy/gnuradio"


def test_the_flowgraph_rides_out_a_killed_controller(tmp_path_factory):
    folder = tmp_path_factory.mktemp("g")
    env = os.environ | {
        "HOME": str(folder),
        "PYTHONPATH": f"{ROOT}:{BLOCKS}",
        "GRC_BLOCKS_PATH": str(BLOCKS),
    }
    subprocess.run(["/usr/bin/grcc", "-o", folder, BLOCKS / "example.grc"], env=env, check=True)
    flowgraph = ["/usr/bin/python3", folder / "chaindec_example.py"]
    flowgraph += ["--address", f"unix://{folder}/sock"]
    files = "--state", f"{folder}/db", "--socket", f"{folder}/sock"

    with subprocess.Popen(flowgraph, env=env, stdout=subprocess.PIPE, text=True) as radio:
        found = (re.search(r"sent (\d+), decoded (\d+)", line) for line in radio.stdout)
        hundreds = ((int(match[1]), int(match[2])) for match in found if match)

        def gets_packets_through():
            return any(sent > 0 and decoded > 0 for sent, decoded in islice(hundreds, 60))

        try:
            assert next(hundreds) == (0, 0)
            with ServiceProcess(*files) as service:
                assert gets_packets_through()
                service.kill()
            assert (0, 0) in islice(hundreds, 10)
            with ServiceProcess(*files) as service, http_client(service) as http:
                assert gets_packets_through()
                link = http.get("/v1/links/default").json()
        finally:
            radio.kill()
    assert link["totals"]["decoded"] > 0


MESSAGES = """
import os, signal, sys, time
import numpy as np, pmt
from gnuradio import blocks, gr
from chaindec_block import Controller

top, sink = gr.top_block(), blocks.message_debug()
block = Controller(sys.argv[1], "fresh", deadline=0.2)
top.msg_connect(block, "decision", sink, "store")
top.start()

def post(*messages, decisions=1):
    wanted, started = sink.num_messages() + decisions, time.monotonic()
    for message in messages:
        block.to_basic_block()._post(pmt.intern("report"), message)
    while sink.num_messages() < wanted:
        assert time.monotonic() - started < 20
        time.sleep(0.01)
    return pmt.to_python(sink.get_message(wanted - 1))

def report(**fields):
    message = pmt.make_dict()
    for key, value in {"y_p": "ack", **fields}.items():
        is_pmt = isinstance(value, pmt.pmt_base)
        message = pmt.dict_add(message, pmt.intern(key), value if is_pmt else pmt.to_pmt(value))
    return message

tags = dict(packet_len=7, rx_time=pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)))
samples = pmt.init_c32vector(2, [1j, 2])
assert post(pmt.cons(report(**tags, taps=samples), samples))["label"] == 1
labels = pmt.init_u64vector(1, [1])
assert post(pmt.cons(report(**tags, a_s=True, received=labels), pmt.PMT_NIL))["decoded"] == [1]
junk = [report(slot=np.inf), report(y_s=samples), pmt.PMT_NIL, pmt.PMT_T, samples,
        pmt.cons(pmt.PMT_T, pmt.PMT_T), pmt.list2(pmt.PMT_T, pmt.PMT_F), report(snr=pmt.PMT_EOF)]
post(*junk, report(received=[]))
assert not post(report(received=[]))["fallback"]

os.kill(int(sys.argv[2]), signal.SIGSTOP)
try:  # waiting out each deadline would take 200 s
    assert post(*[report()] * 1000, decisions=1000)["fallback"]
finally:
    os.kill(int(sys.argv[2]), signal.SIGCONT)
assert any(post(report())["a_s"] for _ in range(20))
top.stop()
top.wait()

top, sink = gr.top_block(), blocks.message_debug()
block = Controller(sys.argv[1], "granted", deadline=5)
top.msg_connect(block, "decision", sink, "store")
top.start()
assert post(report(grant={"process": 3, "new": True, "rate": 1.5}))["a_s"]
assert post(report(grant=False))["state"] == "known"
assert post(report())["idle_reason"] == "no_grant"
named = {"process": 3, "new": True, "pu_id": 71}
assert post(report(grant=named, pu_id=70, may_send=False))["idle_reason"] == "not_allowed"
assert post(report(grant=False))["a_s"]
top.stop()
top.wait()
"""


def test_the_block_takes_real_pdus_and_grants_survives_junk_and_catches_up(service, http, link):
    http.put(
        "/v1/links/granted", json={"learner": "fixed", "nu": 2, "rate": 2, "harq_processes": 4}
    )
    script = ["/usr/bin/python3", "-c", MESSAGES, f"unix://{service.socket_path}"]
    env = os.environ | {"PYTHONPATH": f"{ROOT}:{BLOCKS}"}
    done = subprocess.run(
        [*script, str(service.process.pid)], env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert (done.stdout + done.stderr).count("ignoring the key 'rx_time'") == 1
    assert [phone["pu_id"] for phone in http.get("/v1/links/granted").json()["phones"]] == [70, 71]
