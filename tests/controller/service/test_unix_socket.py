import json
import socket
import stat
from pathlib import Path

import pytest

from sim_client.service_process import ServiceProcess
from tests.helpers import command


@pytest.fixture
def peer(service):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(20)
        connection.connect(service.socket_path)
        yield connection


def line(link, **fields):
    return json.dumps({"link": link, "y_p": "ack", "y_s": 2} | fields).encode() + b"\n"


def replies(peer):
    peer.shutdown(socket.SHUT_WR)
    with peer.makefile() as lines:
        return [json.loads(text) for text in lines]


def test_pipelined_lines_are_answered_in_order_on_the_links_of_http(peer, http, link):
    peer.sendall((line(link) * 300).rstrip())
    assert [reply["slot"] for reply in replies(peer)] == list(range(1, 301))
    assert http.post(f"/v1/links/{link}/slots", json={"y_p": "ack"}).json()["slot"] == 301


def test_each_bad_line_gets_one_error_line(peer, link):
    bad = [b"\n", b"\xff\n", line("nil"), line(link, y_s=0), line(link, a_s=1), b'{"y_p":"ack"}\n']
    peer.sendall(b"".join(bad) + b"x" * 1_000_000 + b"\n" + line(link))
    *errors, decision = replies(peer)
    assert [error["status"] for error in errors] == [422, 422, 404, 422, 409, 422, 413]
    assert errors[5]["detail"].startswith("link") and decision["slot"] == 1


def test_a_peer_that_never_reads_is_no_longer_read(peer, http, link):
    peer.settimeout(1)
    with pytest.raises(TimeoutError):
        for _ in range(1000):
            peer.sendall(line(link) * 100)
    assert http.get(f"/v1/links/{link}").json()["totals"]["slots"] < 20_000


def test_only_the_owner_and_group_may_connect(service):
    assert stat.S_IMODE(Path(service.socket_path).stat().st_mode) == 0o660


def test_a_live_socket_or_another_file_is_never_replaced(service, tmp_path):
    (tmp_path / "notes").write_text("mine")
    for path, cause in ((service.socket_path, "another server"), (tmp_path / "notes", "not a")):
        done = command("controller", "serve", "--port", 0, "--state", ":memory:", "--socket", path)
        assert done.returncode == 1 and cause in done.stderr and Path(path).exists()


def test_printfs_snrs_are_absent(peer, link):
    peer.sendall(line(link, snr_db=0).replace(b"0}", b'-nan, "pu_snr": inf}'))
    assert replies(peer)[0]["a_s"] == 1


def test_sigterm_cleans_up(tmp_path_factory):
    path = tmp_path_factory.mktemp("b") / "sock"
    with ServiceProcess("--state", ":memory:", "--socket", str(path)) as service:
        assert path.is_socket()
    assert service.process.returncode == 0 and not path.exists()
    assert len(service.log) <= 5
