import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from controller import Link, LinkConfig
from controller.client import Client
from controller.core.errors import ConflictError
from controller.service import registry
from controller.storage.store import Store
from sim_client.remote import RemoteLink
from sim_client.service_process import ServiceProcess
from tests.helpers import command, http_client, put, recorded_run

JSON = {"content-type": "application/json"}


def test_a_links_life(http):
    assert http.get("/v1/links/default").json()["settings"]["learner"] == "adaptive"
    assert http.put("/v1/links/life", json={"max_pu_loss": 0.5, "seed": 0}).status_code == 201
    report = {"y_p": "ACK", "snr_db": 20, "pu_rate": 2}
    decisions = [http.post("/v1/links/life/slots", json=report).json()]
    while not decisions[-1]["a_s"]:
        assert len(decisions) < 500
        decisions.append(http.post("/v1/links/life/slots", json=report).json())
    view = http.get("/v1/links/life").json()
    assert view["nu"] == decisions[-1]["nu"] > 0
    assert view["totals"]["slots"] == view["totals"]["y_s_lost"] == len(decisions)
    assert view in http.get("/v1/links").json()

    changed = http.put("/v1/links/life", json=view["settings"] | {"max_pu_loss": 0.6})
    assert (changed.status_code, changed.json()["nu"]) == (200, view["nu"])
    assert http.put("/v1/links/life", json={"lanes": 8}).status_code == 409
    assert http.post("/v1/links/life/resync").json() == {"dropped": [1]}
    assert 'chaindec_nu{link="life"}' in http.get("/metrics").text

    assert http.delete("/v1/links/life").status_code == 204
    assert http.post("/v1/links/life/slots", json={"y_p": "ack"}).status_code == 404
    assert 'link="life"' not in http.get("/metrics").text


def test_the_same_seed_decides_the_same_in_process_and_over_http(service):
    config = LinkConfig(seed=3)
    with closing(RemoteLink(service.url, "twin")) as remote:
        remote.start_afresh(config)
        assert recorded_run(remote, 1000).decisions == recorded_run(Link(config), 1000).decisions


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"{}", 422, "y_p"),
        (b'{"y_p": "maybe"}', 422, "y_p"),
        (b'{"y_p": "ack", "y_s": 8}', 422, "y_s"),
        (b'{"y_p": "ack", "y_s": true}', 422, "y_s"),
        (b'{"y_p": "ack", "y_s": NaN}', 422, "y_s"),
        (b'{"y_p": "ack", "slot": 1e999}', 422, "slot"),
        (b'{"y_p": "ack", "slot": %s}' % (b"9" * 400), 422, "slot"),
        (b'{"y_p": "ack", "slot": %s}' % (b"9" * 9000), 422, "JSON"),
        (b'{"y_p": "ack", "ys": 1}', 422, "ys: no such field"),
        (b'{"y_p": "ack", "snr": -3}', 422, "snr_db"),
        (b'{"y_p": "ack", "snr": 3, "snr_db": 3}', 422, "not both"),
        (b'{"y_p": "ack", "\\ud800": 1}', 422, "JSON"),
        (b'{"y_p": "\xff"}', 422, "UTF-8"),
        (b"[" * 30_000, 422, "JSON"),
        (b"", 422, "JSON"),
        (b"[]", 422, "object"),
        (b'{"y_p": "ack", "a_s": 1}', 409, "no decision"),
        (b" " * 70_000, 413, "65536"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_junk_is_refused_by_name_and_changes_nothing(http, link, body, status, cause):
    before = http.get(f"/v1/links/{link}").json()
    reply = http.post(f"/v1/links/{link}/slots", content=body, headers=JSON)
    assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    after = http.get(f"/v1/links/{link}").json()
    if cause == "no decision":  # that transmission is counted
        assert after["totals"]["unordered"] == 1
        after["totals"]["unordered"] = after["limits"][-1]["value"] = 0
    assert cause in after["status"]["advice"] and after | {"status": before["status"]} == before


def test_patch_changes_only_what_it_names(http, link):
    url = f"/v1/links/{link}"
    before = http.put(url, json={"lanes": 2.0, "rates": [1, 2]}).json()["settings"]
    patched = http.patch(url, json={"max_pu_loss": 0, "rates": None}).json()
    assert patched == http.get(url).json()
    assert patched["settings"] == before | {"max_pu_loss": 0, "rates": None}
    for changes in ({"typo": None}, {"lanes": 0}, {"nu": 1}, []):
        assert http.patch(url, json=changes).status_code == 422
    assert http.get(url).json() == patched
    assert http.patch("/v1/links/nil", json={}).status_code == 404


def test_numbers_as_encoders_write_them(http, link):
    url = f"/v1/links/{link}/slots"
    assert http.post(url, json={"y_p": "ack", "a_s": False, "y_s": 3.0, "slot": 7.0}).is_success
    report = {"y_p": "ack", "a_s": True, "received": [1.0], "pu_received": 0}
    assert http.post(url, json=report).json()["decoded"] == [1]


def test_a_chunked_body_meets_the_limit_too(http, link):
    chunks = iter([b" " * 10_000] * 7)
    assert http.post(f"/v1/links/{link}/slots", content=chunks, headers=JSON).status_code == 413


@pytest.mark.parametrize("snr", ["NaN", "1e999", "-Infinity", "null", "nan", "-nan", "inf", "-INF"])
def test_an_snr_that_is_no_number_is_absent(http, link, snr):
    body = f'{{"y_p": "nack", "y_s": 3, "snr": {snr}}}'
    assert http.post(f"/v1/links/{link}/slots", content=body, headers=JSON).json()["a_s"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_as_windows_saves_them(http, link, encoding):
    body = '{\r\n"max_pu_loss": 0.25}\r\n'.encode(encoding)
    reply = http.put(f"/v1/links/{link}", content=body, headers=JSON)
    assert reply.json()["settings"]["max_pu_loss"] == 0.25


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("a" * 65, {}, "link"),
        ("a%22b", {}, "link"),
        ("a%0A", {}, "link"),
        ("a", {"lanes": 65}, "lanes"),
        ("a", {"rates": [1] * 257}, "rates"),
        ("a", {"rates": []}, "rates"),
    ],
)
def test_limits(http, name, settings, cause):
    reply = http.put(f"/v1/links/{name}", json=settings)
    assert reply.status_code == 422 and reply.json()["detail"].startswith(cause)


@pytest.mark.slow
def test_the_number_of_links_is_limited():
    with closing(Store()) as store:
        links = registry.Registry(store)
        for index in range(1, registry.MAX_LINKS):
            put(links, f"link{index}", LinkConfig())
        with pytest.raises(ConflictError, match="4096 links"):
            put(links, "another", LinkConfig())


@pytest.mark.slow
def test_fifty_clients_at_once_decide_as_if_alone(service, http):
    def run(seed):
        http.put(f"/v1/links/c{seed}", json={"seed": seed})
        with Client(service.url, f"c{seed}", deadline=30) as client:
            return recorded_run(client, 100, seed).decisions

    with ThreadPoolExecutor(50) as pool:
        together = list(pool.map(run, range(50)))
    alone = [recorded_run(Link(LinkConfig(seed=s)), 100, s).decisions for s in range(50)]
    assert together == alone


def test_clients_that_race_on_one_link_never_corrupt_it(http, link):
    def post(index):
        report = {"y_p": "nack" if index % 3 else "ack", "y_s": 1 + index % 7}
        return http.post(f"/v1/links/{link}/slots", json=report).json()

    with ThreadPoolExecutor(8) as pool:
        decisions = list(pool.map(post, range(400)))
    assert sorted(d["slot"] for d in decisions) == list(range(1, 401))
    settled = [label for d in decisions for label in d["decoded"] + d["dropped"]]
    settled += http.post(f"/v1/links/{link}/resync").json()["dropped"]
    assert sorted(settled) == sorted({d["label"] for d in decisions})


@pytest.mark.slow
def test_schemathesis_finds_no_fault(tmp_path):
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    options = "--seed", 1, "--max-examples", 30, "--checks", checks
    with ServiceProcess("--state", ":memory:") as service, http_client(service) as http:

        def fuzz(*more):
            document = f"{service.url}/openapi.json"
            done = command("schemathesis.cli", "run", document, *options, *more, cwd=tmp_path)
            assert done.returncode == 0 and "generated" in done.stdout, done.stdout + done.stderr

        fuzz("--phases", "examples,coverage,fuzzing")
        http.put("/v1/links/default", json={})
        before = http.get("/v1/links").json()
        fuzz("--mode", "negative", "--phases", "coverage,fuzzing")
        for view, earlier in zip(http.get("/v1/links").json(), before, strict=True):
            assert view | {"status": earlier["status"]} == earlier  # it tells of the refusals


def test_the_documented_examples_work(http, link):
    paths = http.get("/openapi.json").json()["paths"]
    for path, method in (("/v1/links/{link}", "put"), ("/v1/links/{link}/slots", "post")):
        schema = paths[path][method]["requestBody"]["content"]["application/json"]["schema"]
        body = json.dumps(schema["examples"][0])
        assert http.request(method, path.format(link=link), content=body, headers=JSON).is_success


@pytest.mark.parametrize("headers", [{}, {"content-type": "application/json"}])
def test_a_resyncs_body_counts_however_it_comes(http, link, headers):
    chunks = iter([b'{"last_label"', b": 500}"])
    assert http.post(f"/v1/links/{link}/resync", content=chunks, headers=headers).is_success
    assert http.post(f"/v1/links/{link}/slots", json={"y_p": "ack"}).json()["label"] == 501
    assert http.post(f"/v1/links/{link}/resync", content=b"last_label=9").status_code == 422


@pytest.mark.parametrize("chunked", [False, True])
def test_an_offer_of_http_2_is_declined_without_losing_the_body(http, link, chunked):
    headers = {"connection": "Upgrade, HTTP2-Settings", "upgrade": "h2c", "http2-settings": "AA"}
    headers["content-type"] = "application/json"
    for slot in range(2):
        body = b'{"y_p": "ack", "slot": %d}' % slot
        content = iter([body]) if chunked else body
        reply = http.post(f"/v1/links/{link}/slots", content=content, headers=headers)
        assert reply.json()["slot"] == slot + 1


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="this host has no IPv6")
def test_the_ipv6_wildcard_serves_ipv4_too():
    with ServiceProcess("--state", ":memory:", "--host", "::", env={"CHAINDEC_TOKEN": "t"}) as own:
        port = own.url.rpartition(":")[2]
        assert httpx.get(f"http://127.0.0.1:{port}/healthz", trust_env=False).is_success
