from contextlib import closing

import pytest

from controller import LinkConfig
from controller.core.errors import MalformedError
from controller.service.links_file import read_links_file
from controller.service.registry import Registry
from controller.storage.store import DiskStore
from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, http_client, put


@pytest.mark.slow
def test_the_files_settings_outlive_a_patch_a_live_link_and_the_state(tmp_path):
    links = tmp_path / "links.toml"
    for lanes, state in ((1, "a.db"), (8, "a.db"), (8, "empty.db")):
        links.write_text(f"[links.default]\nmax_pu_loss = 0.01\nlanes = {lanes}\n")
        service = ServiceProcess(
            "--state", f"{tmp_path}/{state}", env={"CHAINDEC_CONFIG": str(links)}
        )
        with service, http_client(service) as http:
            settings = http.get("/v1/links/default").json()["settings"]
            assert (settings["max_pu_loss"], settings["lanes"]) == (0.01, lanes)
            assert http.post("/v1/links/default/slots", json={"y_p": "ack"}).is_success
            assert http.patch("/v1/links/default", json={"max_pu_loss": 0.9}).is_success


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_reads_what_editors_save(tmp_path, encoding):
    (tmp_path / "f").write_bytes(
        "# café\r\n[links.a]\r\nrates = [2, 1.5]\r\nlanes = 2.0".encode(encoding)
    )
    (config,) = read_links_file(tmp_path / "f").values()
    assert (config.rates, config.lanes) == ([1.5, 2], 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[links.a]\n[links.b]\nmax_pu_loss = 10", "link 'b': max_pu_loss"),
        ("[links.a]\nmax_pu_los = 0.1", "link 'a': max_pu_los: no such field"),
        ("[links.a]\nlanes = 1979-05-27", "link 'a': lanes"),
        ('[links."a b"]', "link 'a b'"),
        ("[link.a]", "'link' outside a link"),
        ("[links]\nlanes = 2", "link 'lanes'"),
        ("", "names no link"),
        ("[links.a]\nmax_pu_loss = 0,1", "line 2"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    (tmp_path / "f").write_text(text)
    with pytest.raises(MalformedError, match=cause):
        read_links_file(tmp_path / "f")


def test_the_deployed_file_is_valid():
    assert read_links_file(ROOT / "deploy/links.toml")["default"].max_pu_loss == 0.1


def started(path, table, **changes):
    """The settings with which a server starts. An operator then makes these changes."""
    with closing(DiskStore(path / "s.db")) as store:
        links = Registry(store, {"x": LinkConfig(**table)})
        store.begin()
        config = links.get("x").link.config
        if changes:
            put(links, "x", LinkConfig(**config.model_dump() | changes))
    return config


@pytest.mark.parametrize(
    "tightened",
    [
        {"max_pu_loss": 0.01},
        {"max_pu_failures": 3},
        {"max_duty": 0.05, "window_s": 60},
        {"max_pu_drops": 0.01, "arq_deadline": 4},
        {"pu_floor": 1.5, "pu_rate": 2},
        {"pu_recovery_s": 12},
        {"turn": [1, 2]},
    ],
)
def test_what_was_tightened_stays_until_the_table_changes(tmp_path, tightened, caplog):
    table = {"max_pu_loss": 0.2}
    started(tmp_path, table, **tightened, rates=[1])
    for _ in range(2):
        assert started(tmp_path, table) == LinkConfig(**table | tightened)
    assert "keeps what was tightened" in caplog.text
    assert started(tmp_path, {"max_pu_loss": 0.15}) == LinkConfig(max_pu_loss=0.15)


def test_what_was_loosened_does_not(tmp_path):
    table = {"max_pu_loss": 0.2, "max_duty": 0.5}
    started(tmp_path, table, max_pu_loss=0.5, max_duty=None, pu_recovery_s=0)
    assert started(tmp_path, table) == LinkConfig(**table)


def test_a_learner_that_keeps_no_budget_does_not_come_back(tmp_path):
    table = {"learner": "fixed", "nu": 2, "rate": 2}
    started(tmp_path, table, learner="adaptive")
    config = started(tmp_path, table)
    assert (config.learner, config.max_pu_failures) == ("adaptive", 16)
