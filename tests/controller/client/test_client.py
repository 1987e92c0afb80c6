import signal

import numpy as np
import pytest

from controller import ControllerError, Link, LinkConfig, Report
from controller.client import Client
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from tests.helpers import ALWAYS, eventually, free_port, http_client, recorded_run, world_at

DECODED = {"y_p": "ack", "y_s": 2}


@pytest.fixture(params=["http", "unix"])
def address(request, service):
    return service.url if request.param == "http" else f"unix://{service.socket_path}"


@pytest.fixture(params=["http", "unix"])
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
        assert (decision.decoded, decision.dropped) == ([sent], [sent + 1, sent + 2])
        assert decision.label == sent + 3
        assert http.get("/v1/links/default").json()["totals"]["sent"] == 1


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
    assert result.ledger.false_claims == 0
    assert sorted(result.ledger.open) == sorted(still_open)


def test_a_restarted_radio_starts_afresh(address, link):
    for dropped in ([], [1]):
        with Client(address, link, deadline=10) as client:
            decision = client.step(Report(y_p="nack", y_s=7))
        assert (decision.slot, decision.a_s, decision.dropped) == (1, 1, dropped)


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
