import pytest

from controller.core.errors import MalformedError
from controller.service.links_file import read_links_file
from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, http_client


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
