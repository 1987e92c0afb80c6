"""Idle, slow and oversized peers, against a server of the test's own with 1,024 descriptors."""

import resource
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from controller.client import Client
from controller.service.transport.http_limits import FIRST_REQUEST_S
from sim_client.service_process import ServiceProcess
from tests.helpers import eventually, http_client


@pytest.fixture
def cramped(tmp_path):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, most))
    try:
        service = ServiceProcess("--state", f"{tmp_path}/s.db", "--socket", f"{tmp_path}/sock")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    with service:
        service.address = ("127.0.0.1", int(service.url.rpartition(":")[2]))
        service.socket_path = f"{tmp_path}/sock"
        yield service


def resident_mb(service):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1000


@pytest.mark.slow
def test_a_crowd_starves_nobody(cramped):
    with http_client(cramped) as http, ExitStack() as crowd:
        early = crowd.enter_context(Client(f"unix://{cramped.socket_path}", deadline=5))
        assert not early.step({"y_p": "ack"}).fallback and http.get("/metrics").is_success
        before = resident_mb(cramped)
        for _ in range(2000):
            last = crowd.enter_context(socket.create_connection(cramped.address))
            crowd.enter_context(socket.socket(socket.AF_UNIX)).connect(cramped.socket_path)
        with socket.create_connection(cramped.address) as huge, pytest.raises(ConnectionError):
            huge.sendall(b"GET /healthz HTTP/1.1\r\nx: " + b"a" * (64 << 20))

        assert not early.step({"y_p": "ack"}).fallback and early.health.resyncs == 1
        for address in (cramped.url, f"unix://{cramped.socket_path}"):
            with Client(address, deadline=5) as radio:
                assert not radio.step({"y_p": "ack"}).fallback
        assert http.patch("/v1/links/default", json={"max_pu_loss": 0.2}).is_success
        assert http.get("/healthz").json() == {"status": "ok"}
        assert resident_mb(cramped) < before + 20

        last.sendall(b"GET /healthz HT")
        last.settimeout(3 * FIRST_REQUEST_S)
        with suppress(ConnectionError):
            assert last.recv(1) == b""
        eventually(lambda: 'reason="slow"' in http.get("/metrics").text)
    assert sum("closing" in line for line in cramped.log) == 2


def test_large_headers_get_a_431_but_large_bodies_do_not(http, link):
    assert http.get("/healthz", headers={"x": "a" * 28_000}).status_code == 200
    assert http.get("/healthz", headers={"x": "a" * 40_000}).status_code == 431
    body = b'{"y_p": "ack"' + b" " * 60_000 + b"}"
    json = {"content-type": "application/json"}
    assert http.post(f"/v1/links/{link}/slots", content=body, headers=json).status_code == 200


def test_a_stop_beside_half_sent_bodies_is_clean():
    head = b"POST /v1/links/default/slots HTTP/1.1\r\ncontent-length: 50\r\n\r\n{"
    with ExitStack() as peers, ServiceProcess("--state", ":memory:") as service:
        for _ in range(3):
            address = ("127.0.0.1", int(service.url.rpartition(":")[2]))
            peers.enter_context(socket.create_connection(address)).sendall(head)
        with http_client(service) as http:
            assert http.get("/healthz").is_success
    assert service.process.returncode == 0
    assert not [line for line in service.log if "ERROR" in line or "Traceback" in line]
