import os
import resource
import signal
import socket
import subprocess
import sys
from collections import deque

import numpy as np
import pytest

from controller import ControllerError, Link, LinkConfig, Report
from controller.client import Client
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from tests.helpers import (
    ALWAYS,
    ROOT,
    eventually,
    first_is_quick,
    free_port,
    http_client,
    recorded_run,
    world_at,
)

DECODED = {"y_p": "ack", "y_s": 2}


@pytest.fixture(params=["http", "unix"])
def address(request, service):
    return service.url if request.param == "http" else f"unix://{service.socket_path}"


@pytest.fixture(params=first_is_quick(["unix", "http"]))
def own(request, tmp_path_factory):
    """The address of a server that is yet to start, and how to start it."""
    folder, port = tmp_path_factory.mktemp("c"), free_port()
    arguments = "--state", f"{folder}/db", "--socket", f"{folder}/sock", "--port", str(port)
    address = f"http://localhost:{port}" if request.param == "http" else f"unix://{folder}/sock"
    return address, lambda: ServiceProcess(*arguments)


def test_a_prompt_controller_decides_as_in_process(address, http, link):
    http.delete(f"/v1/links/{link}")
    http.put(f"/v1/links/{link}", json={"seed": 5})
    with Client(address, link, deadline=10) as client:
        remote = recorded_run(client, 500).decisions
    assert remote == recorded_run(Link(LinkConfig(seed=5)), 500).decisions


def test_late_replies_hand_over_their_labels_but_never_their_decision(own):
    address, start = own
    with start() as service, http_client(service) as http, Client(address, deadline=0.3) as client:
        http.put("/v1/links/default", json=ALWAYS)
        sent = eventually(lambda: client.step(DECODED).label)
        service.process.send_signal(signal.SIGSTOP)
        try:
            assert [client.step(DECODED).a_s for _ in range(2)] == [0, 0]
        finally:
            service.process.send_signal(signal.SIGCONT)
        decision = client.step(DECODED)
        assert (decision.decoded, decision.dropped) == ([sent], [])
        assert decision.label == sent + 3
        assert http.get("/v1/links/default").json()["totals"]["sent"] == 1


@pytest.mark.slow
def test_outlives_a_controller_that_starts_late_and_is_killed(own):
    address, start = own
    services = []

    class Unlucky:
        def step(self, report):
            if report.slot in (200, 900):
                services.append(start())
                with http_client(services[-1]) as http:
                    http.put("/v1/links/default", json=ALWAYS)
            if report.slot == 600:
                services[-1].kill()
            self.last = client.step(report)
            return self.last

    radio = Unlucky()
    try:
        with Client(address, deadline=1) as client:
            result = simulate(world_at(2), radio, 4000, seed=0)
        with http_client(services[-1]) as http:
            still_open = http.post("/v1/links/default/resync").json()["dropped"]
    finally:
        for service in services:
            service.stop()
    assert radio.last.a_s == 1 and 0 < result.sends < 3500
    assert result.labels.false_claims == 0
    assert sorted(result.labels.open) == sorted(still_open)


def test_a_restarted_radio_starts_afresh(address, link):
    for label in (1, 2):
        with Client(address, link, deadline=10) as client:
            decision = client.step(Report(y_p="nack", y_s=7))
        assert (decision.slot, decision.label, decision.dropped) == (1, label, [])


def test_a_slot_counter_that_jumps_back_costs_one_slot(address, link):
    with Client(address, link, deadline=10) as client:
        assert [client.step(DECODED | {"slot": t}).a_s for t in (50, 3, 4)] == [1, 0, 1]


def test_lanes_wrapping_and_numpy_values(address, http, link):
    http.put(f"/v1/links/{link}", json=ALWAYS | {"lanes": 2, "slot_modulus": 4})
    with Client(address, link, deadline=10, lanes=2, slot_modulus=4) as client:
        report = {"y_p": "ack", "y_s": np.int64(2), "snr_db": np.float32("nan")}
        decisions = [client.step(report) for _ in range(5)]
    assert [d.slot for d in decisions] == [2, 3, 0, 1, 2]
    assert [d.decoded for d in decisions] == [[], [], [1], [2], [3]]
    with (
        Client(address, link, deadline=10) as client,
        pytest.raises(ControllerError, match="lanes"),
    ):
        client.step(DECODED)


def test_mistakes_are_raised_and_the_client_goes_on(address, link):
    with Client(address, link, deadline=10) as client:
        with pytest.raises(ControllerError, match="y_s"):
            client.step({"y_p": "ack", "y_s": 9})
        assert client.step(DECODED).a_s == 1
    with Client(address, "nil", deadline=10) as client, pytest.raises(ControllerError, match="nil"):
        client.step(DECODED)


def test_eight_lanes_have_time_for_replies_that_take_three_slots(address, http, link):
    http.put(f"/v1/links/{link}", json=ALWAYS | {"lanes": 8})
    with Client(address, link, lanes=8) as client:
        on_the_way, sent, connection = deque(), 0, client._connection
        send, connection.send = connection.send, lambda *a, **k: on_the_way.append((slot, a, k))
        for slot in range(500):
            while on_the_way and on_the_way[0][0] <= slot - 3:
                _, arguments, options = on_the_way.popleft()
                send(*arguments, **options)
                while connection._awaited:
                    connection.wait(10)
                    client._session.receive()
            sent += client.decision(slot).a_s
            client.submit(DECODED)
    assert sent == 492 and http.get(f"/v1/links/{link}").json()["totals"]["late"] == 0


def test_says_once_that_it_is_not_served_and_once_that_it_is_again(own, caplog):
    address, start = own
    with Client(address, deadline=5) as client:
        assert all(client.step(DECODED).fallback for _ in range(50))
        assert (client.health.served, client.health.outages, client.health.fallbacks) == (
            False,
            1,
            50,
        )
        with start():
            eventually(lambda: not client.step(DECODED).fallback)
    lost, back = caplog.messages
    assert address in lost and ("refused" in lost or "No such file" in lost)
    assert "served again" in back and client.health.served


def test_a_descriptor_above_1023_is_served(address, link):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    fillers = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        with Client(address, link, deadline=10) as client:
            assert client.step(DECODED).a_s == 1
    finally:
        for filler in fillers:
            os.close(filler)


def test_follows_a_name_that_moves(service, link, monkeypatch):
    ports, resolve = [free_port(), int(service.url.rpartition(":")[2])], socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **k: resolve("127.0.0.1", ports[0], **k))
    with Client("http://localhost", link, deadline=10) as client:
        assert client.step(DECODED).fallback
        del ports[0]
        assert eventually(lambda: client.step(DECODED).a_s)


@pytest.mark.parametrize("slot", [float("inf"), float("nan"), 2.5, -1, "3"])
def test_a_slot_that_is_no_count_is_refused_before_anything_changes(address, link, slot):
    with Client(address, link, deadline=10) as client:
        with pytest.raises(ControllerError, match="slot"):
            client.submit(DECODED | {"slot": slot})
        assert client.step(DECODED).slot == 1


def test_the_first_releases_client_still_works(address, http, link):
    """The fixture is that release's client, unchanged. It loses its chains to one resync."""
    http.put(f"/v1/links/{link}", json=ALWAYS | {"lanes": 8})
    script = f"""
import sys
sys.path.insert(0, {str(ROOT / "tests/fixtures/client-format-1.zip")!r})
from controller.client import Client
assert not hasattr(Client, "submit")
client, decoded = Client({address!r}, {link!r}, deadline=10, lanes=8), []
for slot in range(100):
    if slot == 50:
        Client({address!r}, {link!r}, deadline=10, lanes=8).step({{"y_p": "ack", "slot": 49}})
    decoded += client.step({DECODED}).decoded
print(len(decoded), len(set(decoded)))
"""
    count, distinct = subprocess.check_output([sys.executable, "-I", "-S", "-c", script]).split()
    assert count == distinct and int(count) >= 100 - 3 * 8
