import asyncio
import resource
import threading

import pytest

from controller import ControllerError, LinkConfig, Report
from controller.storage import state_file
from sim_client.remote import RemoteLink
from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, http_client, opened, put

SLOTS, SILENCE = "/v1/links/default/slots", "/v1/links/default/silence"
REPORT = {"y_p": "ack", "y_s": 2}


def test_a_silence_outlasts_everything_until_it_is_lifted(tmp_path):
    (tmp_path / "links.toml").write_text('[links.default]\nlearner = "fixed"\nnu = 2\nrate = 2\n')
    flags = "--state", f"{tmp_path}/s.db", "--config", f"{tmp_path}/links.toml"
    with ServiceProcess(*flags) as service, http_client(service) as http:
        assert http.post(SLOTS, json=REPORT | {"slot": 0}).json()["a_s"] == 1
        assert http.put(SILENCE).json()["status"]["state"] == "Silenced"
        assert http.post(SLOTS, json=REPORT | {"slot": 0}).json()["a_s"] == 0  # even a retry
        service.kill()
    (tmp_path / "s.db-live").unlink()  # as a power cut would
    with ServiceProcess(*flags) as service, http_client(service) as http:
        http.put("/v1/links/default", json={})
        http.put("/v1/links/default", json=ALWAYS)
        http.post("/v1/links/default/resync")
        assert http.post(SLOTS, json=REPORT).json()["idle_reason"] == "silenced"
        assert 'chaindec_silenced{link="default"} 1' in http.get("/metrics").text
        with pytest.raises(ControllerError, match="is silenced"):
            RemoteLink(service.url, "default").start_afresh(LinkConfig())
        assert not http.delete(SILENCE).json()["silenced"]
        assert http.post(SLOTS, json=REPORT).json()["a_s"] == 1

        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (1, -1))
        refused = http.put(SILENCE)
        assert refused.status_code == 503 and "is silenced" in refused.text
        assert http.delete(SILENCE).status_code == 503
        assert http.post(SLOTS, json=REPORT).json()["a_s"] == 0


def test_slots_go_on_while_a_change_of_settings_is_written(tmp_path, monkeypatch):
    writing, may_finish, append = threading.Event(), threading.Event(), state_file.append

    def slowly(*arguments):
        writing.set()
        assert may_finish.wait(10)
        return append(*arguments)

    async def change_and_report(links):
        faster = LinkConfig(**ALWAYS | {"rate": 3})
        change = asyncio.create_task(links.put("default", lambda: faster))
        await asyncio.to_thread(writing.wait)
        meanwhile = links.step("default", Report(**REPORT))
        may_finish.set()
        await change
        return meanwhile, links.step("default", Report(**REPORT))

    with opened(tmp_path / "s.db") as links:
        put(links, "default", LinkConfig(**ALWAYS))
        monkeypatch.setattr(state_file, "append", slowly)
        decisions = asyncio.run(change_and_report(links))
    assert [(decision.label, decision.rate) for decision in decisions] == [(1, 2), (2, 3)]


def test_a_body_never_delays_a_silence_and_is_said_to_be_ignored(http, link):
    view = http.put(f"/v1/links/{link}/silence", json={"until": "5s"}).json()
    assert view["silenced"] and "body was ignored" in view["warning"]
    assert http.delete(f"/v1/links/{link}/silence").json()["warning"] is None
