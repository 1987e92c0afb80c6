"""Too slow for `make test`: it starts two dozen servers."""

import signal
import threading
from random import Random

import pytest

from controller.client import Client
from sim_client.service_process import ServiceProcess
from tests.helpers import Transfer, http_client, world_at

pytestmark = pytest.mark.release


def test_a_megabyte_crosses_through_kills_a_freeze_and_a_wipe(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("t"), Random(0).randbytes(1_000_000)
    (folder / "links.toml").write_text("[links.default]\nmax_pu_loss = 0.05\nlanes = 4\n")
    transfer = Transfer(data, world_at(2, lanes=4, verdicts=True))
    servers, faults = [], ["kill"] * 10 + ["freeze", "wipe"] + ["kill"] * 10

    def start(state):
        arguments = "--socket", f"{folder}/sock", "--config", f"{folder}/links.toml"
        servers.append(ServiceProcess("--state", f"{folder}/{state}", *arguments))
        with http_client(servers[-1]) as http:
            assert http.get("/v1/links/default").json()["settings"]["max_pu_loss"] == 0.05

    def strike():
        if not faults or len(transfer.arrived) < 40_000 * (23 - len(faults)):
            return
        if faults.pop(0) == "freeze":
            servers[-1].process.send_signal(signal.SIGSTOP)
            threading.Timer(3, servers[-1].process.send_signal, [signal.SIGCONT]).start()
        else:
            servers[-1].kill()
            start("first.db" if "wipe" in faults else "empty.db")

    try:
        start("first.db")
        with Client(f"unix://{folder}/sock", lanes=4, deadline=0.02) as client:
            transfer.run(client.step, strike)
    finally:
        for server in servers:
            server.stop()
    delivered, alone = (truth.bits for truth in transfer.air.truths())
    print(f"{transfer.slots} slots, PU loss {1 - delivered / alone:.4f}, {client.health}")
    assert transfer.arrived == data and len(servers) == 22 and 1 - delivered / alone <= 0.055
    assert sum("wiped or rolled back" in line for s in servers for line in s.log) == 1
