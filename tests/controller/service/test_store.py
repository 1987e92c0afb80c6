import json
import resource
import shutil
import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import pytest

from controller import ControllerError, Link, LinkConfig, Report
from controller.errors import StorageError
from controller.service.registry import Registry
from controller.service.store import Store
from sim_client.remote import RemoteLink
from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, ROOT, command, eventually, http_client, recorded_run

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIXTURES / "state-format-1.db", tmp_path / "state.db")


def test_decisions_go_on_unchanged_through_real_kills(tmp_path):
    config = LinkConfig(max_pu_loss=0.3, seed=9)
    unbroken, decisions = recorded_run(Link(config), 3000), []
    for lifetime in (0.05, 0.13, 0.02, 0.21, 0.08, 100):
        service = ServiceProcess("--state", str(tmp_path / "state.db"))
        with service, closing(RemoteLink(service.url, "x")) as remote:
            if lifetime == 0.05:
                remote.start_afresh(config)
            killer = threading.Timer(lifetime, service.process.kill)
            killer.start()
            with suppress(ControllerError):
                for report in unbroken.reports[len(decisions) :]:
                    decisions.append(remote.step(report))
            killer.cancel()
        assert lifetime == 100 or len(decisions) < 3000
    assert decisions == unbroken.decisions


def test_a_failed_write_is_a_503_and_changes_nothing(path):
    with ServiceProcess("--state", str(path)) as service, http_client(service) as http:

        def limit_files_to(size):
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, -1))

        def report():
            return http.post("/v1/links/new/slots", json={"y_p": "ack", "y_s": 2})

        http.put("/v1/links/new", json=ALWAYS)
        assert report().json()["label"] == 1
        before = http.get("/v1/links").json()
        limit_files_to(1)
        replies = [report(), report(), http.post("/v1/links/new/resync")]
        replies += [http.put(f"/v1/links/{name}", json={}) for name in ("new", "newer")]
        replies += [http.delete("/v1/links/new")]
        assert [reply.status_code for reply in replies] == [503] * 6
        assert http.get("/v1/links").json() == before
        limit_files_to(-1)
        assert report().json()["decoded"] == [1]
    assert sum("refuses reports" in line for line in service.log) == 1


def test_format_1_opens_whole(path):
    """Never regenerate this fixture: it stands for the files that users have."""
    with closing(Store(str(path))) as store:
        stored = {name: msgspec.msgpack.decode(state) for name, _, state in store.rows()}
        links = Registry(store)
        assert set(links.entries) == set(stored) == {"default", "paper", "fixed"}
        for name, entry in links.entries.items():
            reread = msgspec.msgpack.decode(msgspec.msgpack.encode(entry.link.state))
            assert holds_all_of(reread, stored[name])
        for name, expected in json.loads((FIXTURES / "state-format-1.json").read_text()).items():
            link = links.get(name).link
            assert [link.nu, link.r_s] == [expected["nu"], expected["r_s"]]
            decision = links.step(name, Report(y_p="unknown", y_s=7))
            assert decision.slot == expected["slot"]
            assert set(decision.dropped + links.resync(name)) >= set(expected["open"])


def holds_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


def run_sql(statement):
    def damage(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(statement)

    return damage


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_text("notes, not a database\n" * 50), "not a state file"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "corrupt"),
        (run_sql("UPDATE links SET state = zeroblob(40)"), "checksum"),
        (run_sql("UPDATE links SET settings = '{'"), "cannot be read"),
        (run_sql("PRAGMA user_version = 2"), "upgrade chaindec"),
        (run_sql("PRAGMA application_id = 0"), "another program"),
    ],
)
def test_an_unusable_file_stops_the_start_and_is_left_alone(path, damage, cause):
    damage(path)
    before = path.read_bytes()
    with pytest.raises(StorageError, match=cause), closing(Store(str(path))) as store:
        Registry(store)
    assert path.read_bytes() == before


def test_a_second_server_is_refused_even_before_the_first_has_written(path):
    with ServiceProcess("--state", str(path)):
        done = command("controller", "serve", "--port", 0, "--state", path)
    assert done.returncode == 1 and "in use by another server" in done.stderr


def test_state_is_on_by_default(tmp_path):
    with ServiceProcess(env={"HOME": str(tmp_path), "XDG_STATE_HOME": ""}):
        assert eventually(lambda: list(Path(tmp_path).rglob("chaindec/state.db")))
