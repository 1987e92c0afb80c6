import pytest

from controller import ControllerError
from controller.client import Client
from sim_client.service_process import ServiceProcess
from tests.helpers import http_client


def test_with_a_token_only_health_and_static_files_are_open():
    service = ServiceProcess("--state", ":memory:", env={"CHAINDEC_TOKEN": "sesame"})
    with service, http_client(service) as http:
        for path in ("/healthz", "/", "/docs", "/static/live.js", "/swagger/swagger-ui.css"):
            assert http.get(path).status_code == 200
        for path in ("/v1/links", "/metrics", "/openapi.json", "/live/links/default"):
            for header in (b"", b"Bearer sesam", b"Basic sesame", b"Bearer \xff"):
                assert http.get(path, headers={"authorization": header}).status_code == 401
            assert http.get(path, headers={"authorization": "bearer sesame"}).status_code == 200
        assert http.delete("/v1/links/default").status_code == 401

        with Client(service.url, deadline=10, token="sesame") as client:
            assert client.step({"y_p": "ack"}).fallback is False
        with (
            Client(service.url, deadline=10) as client,
            pytest.raises(ControllerError, match="token"),
        ):
            client.step({"y_p": "ack"})
    assert "sesame" not in "".join(service.log)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "http://other.example"}, 403),
        ({"origin": "null"}, 403),
        ({"host": "rebound.example", "origin": "http://rebound.example"}, 403),
        ({"host": "localhost:8000", "origin": "http://localhost:3000"}, 403),
        ({"host": "localhost:8000", "origin": "http://localhost:8000"}, 200),
        ({"host": "[::1]:8000"}, 200),
    ],
)
def test_foreign_pages_neither_read_nor_change(http, link, headers, status):
    assert http.get(f"/v1/links/{link}", headers=headers).status_code == status
    assert http.post(f"/v1/links/{link}/resync", headers=headers).status_code == status


def test_a_form_cannot_pass_for_json(http, link):
    plain = {"content-type": "text/plain"}
    reply = http.post(f"/v1/links/{link}/slots", content='{"y_p": "ack"}', headers=plain)
    assert reply.status_code == 422 and "application/json" in reply.json()["detail"]


def test_host_names_can_be_allowed():
    service = ServiceProcess("--state", ":memory:", env={"CHAINDEC_ALLOW_HOST": "one Two"})
    with service, http_client(service) as http:
        replies = [http.get("/metrics", headers={"host": host}) for host in ("two:80", "three")]
    assert [reply.status_code for reply in replies] == [200, 403]
