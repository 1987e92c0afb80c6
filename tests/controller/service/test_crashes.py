"""Kills, power cuts and failing disks. KILLS sets how often the server is killed."""

import asyncio
import os
import resource
import shutil
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path
from random import Random

import pytest

from controller import ControllerError, Link, LinkConfig, Report
from controller.core.errors import StorageError
from controller.storage import live_file, store
from sim_client.remote import RemoteLink
from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, eventually, http_client, opened, put, recorded_run, state_of

KILLS = int(os.environ.get("KILLS", 5))
DELIVERED = Report(y_p="ack", y_s=2)


@pytest.mark.slow
def test_decisions_go_on_unchanged_through_real_kills(tmp_path):
    config, state, rng = LinkConfig(max_pu_loss=0.3, seed=9), str(tmp_path / "state.db"), Random(0)
    unbroken, decisions = recorded_run(Link(config), 1500 * KILLS), []
    with (
        ServiceProcess("--state", state) as service,
        closing(RemoteLink(service.url, "x")) as remote,
    ):
        remote.start_afresh(config)
    for kill in range(KILLS):
        if kill % 5 == 4:  # one more, while it starts
            serve = [sys.executable, "-m", "controller", "serve", "--port", "0", "--state", state]
            with suppress(subprocess.TimeoutExpired):
                subprocess.run(serve, capture_output=True, timeout=rng.uniform(0.3, 1.0))
        service = ServiceProcess("--state", state)
        with service, closing(RemoteLink(service.url, "x")) as remote:
            # Every third lives to about the moment of its first write to the state file.
            lifetime = rng.uniform(0.95, 1.03) if kill % 3 == 2 else rng.uniform(0, 0.2)
            threading.Timer(lifetime, service.process.kill).start()
            with pytest.raises(ControllerError, match="no answer"):
                for report in unbroken.reports[len(decisions) :]:
                    decisions.append(remote.step(report))
        assert not any("lost" in line for line in service.log)
    assert len(decisions) > 20 * KILLS and decisions == unbroken.decisions[: len(decisions)]


@pytest.fixture
def history(tmp_path):
    """A run's last state file, each version of its live file, and the last label that it issued."""
    path, versions = tmp_path / "run" / "state.db", []
    with opened(path) as links:
        for budget in (0.9, 0.5, 0.01):
            put(links, "default", LinkConfig(**ALWAYS, max_pu_loss=budget))
            for _ in range(5):
                label = links.step("default", DELIVERED).label
                versions.append(Path(f"{path}-live").read_bytes())
        return path.read_bytes(), versions, label


def restarted(folder, image, live, may_silence=False):
    """The next label and the budget, from these two files."""
    (folder / "state.db").write_bytes(image)
    (folder / "state.db-live").write_bytes(live)
    with opened(folder / "state.db") as links:
        if may_silence:
            asyncio.run(links.lift_silence("default"))
        return links.step("default", DELIVERED).label, links.get("default").link.config.max_pu_loss


def test_no_label_comes_again_after_a_power_cut(tmp_path, history, monkeypatch, caplog):
    (image, versions, last), rng = history, Random(0)
    assert restarted(tmp_path, image, versions[-1]) == (last + 1, 0.01) and not caplog.text
    monkeypatch.setattr(live_file, "boot_id", lambda: 1)
    sectors = range(0, len(versions[0]), 512)
    torn = [b"".join(rng.choice(versions)[at : at + 512] for at in sectors) for _ in range(10)]
    for live in (*versions, *torn, b"", versions[-1][:5000], bytes(len(versions[-1]))):
        caplog.clear()
        label, budget = restarted(tmp_path, image, live)
        assert label > last and budget == 0.01 and "are lost" in caplog.text


@pytest.mark.plain
def test_a_power_cut_does_not_empty_the_window_of_a_duty_cycle(tmp_path, monkeypatch):
    def sends(links, slots):
        links.resync("x")
        return sum(links.step("x", Report(y_p="ack", y_s=2)).a_s for _ in range(slots))

    (tmp_path / "cut").mkdir()
    with opened(tmp_path / "s.db") as links:
        put(links, "x", LinkConfig(**ALWAYS, max_duty=0.1, window_s=1))
        for path in tmp_path.glob("s.db*"):
            shutil.copy(path, tmp_path / "cut")
        assert sends(links, 1000) > 90  # of which the disk learns nothing
    monkeypatch.setattr(live_file, "boot_id", lambda: 1)
    with opened(tmp_path / "cut/s.db") as links:
        assert sends(links, 890) == 0 and sends(links, 1000) > 90


def test_a_damaged_live_file_never_passes_for_an_older_one(tmp_path, history):
    image, versions, last = history
    for where in (*range(0, 72, 3), 300, *range(16_432, 16_458, 3), 16_700):
        live = bytearray(versions[-1])
        live[where] ^= 0x10
        assert restarted(tmp_path, image, live, may_silence=True)[0] > last, where


@pytest.mark.slow
def test_a_backup_of_a_running_server_restores_silenced_if_it_is_seen_to_be_older(tmp_path):
    path, backup = tmp_path / "state.db", tmp_path / "backup"
    with ServiceProcess("--state", str(path)) as service, http_client(service) as http:
        http.put("/v1/links/default", json={"max_pu_loss": 0.01})
        shutil.copy(path, backup)
        http.put("/v1/links/default", json={"max_pu_loss": 0.9})
        http.post("/v1/links/default/slots", json={"y_p": "ack"})
        service.kill()
    shutil.copy(backup, path)
    with ServiceProcess("--state", str(path)) as service, http_client(service) as http:
        view = http.get("/v1/links/default").json()
    assert (view["settings"]["max_pu_loss"], view["totals"]["slots"]) == (0.01, 0)
    assert view["silenced"] and "state.db-live" in view["status"]["advice"]


@pytest.mark.parametrize("end", ["stopped", "killed", "power cut"])
def test_cuts_and_flips_never_lose_an_operators_word(tmp_path, monkeypatch, end):
    run, rng, outcomes = tmp_path / "run", Random(end), set()
    with opened(run / "s.db") as links:
        for name in ("lowered", "silenced"):
            put(links, name, LinkConfig(**ALWAYS, max_pu_loss=0.5))
            links.step(name, DELIVERED)
        put(links, "lowered", LinkConfig(**ALWAYS, max_pu_loss=0.01))
        last_record = (run / "s.db").stat().st_size
        asyncio.run(links.silence("silenced"))
        files = {path.name: path.read_bytes() for path in run.iterdir()}
    if end == "stopped":
        files = {"s.db": (run / "s.db").read_bytes()}
    # Without its live file, a file that ends on an earlier record is a sound backup.
    first_cut = {"stopped": 1, "killed": 0, "power cut": last_record + 1}[end]
    if end == "power cut":
        del files["s.db-live"]
    monkeypatch.setattr(os, "fsync", lambda file: None)
    for trial in range(300):
        folder, victim = tmp_path / str(trial), rng.choice(["s.db", *files])
        folder.mkdir()
        for name, content in files.items():
            damaged = bytearray(content)
            if name == victim and trial % 2:
                del damaged[rng.choice([-1, rng.randrange(first_cut, len(content))]) :]
            elif name == victim:
                near = rng.choice([0, min(last_record, len(content) - 60)]) + rng.randrange(60)
                damaged[rng.choice([near, rng.randrange(len(content))])] ^= rng.randrange(1, 256)
            (folder / name).write_bytes(damaged)
        try:
            with opened(folder / "s.db") as links:
                sending = {
                    n: e.link for n, e in links.entries.items() if not state_of(e.link).silenced
                }
        except StorageError:
            outcomes.add("refused")
            continue
        outcomes.add("whole" if sending else "silenced")
        assert "silenced" not in sending
        assert not sending or sending["lowered"].config.max_pu_loss == 0.01
        assert sending or list(folder.glob("*.damaged-*"))
    assert "refused" in outcomes and (end == "stopped" or "silenced" in outcomes)


@pytest.mark.slow
def test_a_failing_disk_is_told_and_outlasted(tmp_path):
    with ServiceProcess("--state", f"{tmp_path}/s.db") as service, http_client(service) as http:

        def limit_files_to(size):
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, -1))

        def report():
            return http.post("/v1/links/new/slots", json={"y_p": "ack", "y_s": 2}).json()

        http.put("/v1/links/new", json=ALWAYS)
        limit_files_to(1)
        assert report()["label"] == 1
        eventually(lambda: http.get("/healthz").json()["status"] == "storage failing")
        assert http.get("/healthz").status_code == 200
        assert "chaindec_storage_failing 1" in http.get("/metrics").text
        before = http.get("/v1/links").json()
        replies = [http.put(f"/v1/links/{name}", json={}) for name in ("new", "newer")]
        replies += [http.patch("/v1/links/new", json={"nu": 1}), http.delete("/v1/links/new")]
        assert [reply.status_code for reply in replies] == [503] * 4
        assert http.get("/v1/links").json() == before and report()["decoded"] == [1]
        limit_files_to(-1)
        eventually(lambda: http.get("/healthz").json() == {"status": "ok"})
    assert sum("cannot write" in line for line in service.log) == 1
    assert sum("being stored again" in line for line in service.log) == 1


def test_reports_are_refused_before_labels_outrun_what_a_restart_skips(tmp_path, monkeypatch):
    with opened(tmp_path / "state.db") as links:
        put(links, "default", LinkConfig(**ALWAYS))
        with monkeypatch.context() as patch:
            patch.setattr(store, "MAX_UNSAVED", 4)  # the PUT was one
            assert [links.step("default", DELIVERED).label for _ in range(3)] == [1, 2, 3]
            with pytest.raises(StorageError, match="unsaved"):
                links.step("default", DELIVERED)
        assert links.step("default", DELIVERED).label == 4


def states(links):
    return {
        name: (e.link.config.model_dump(), e.link.core.dump()) for name, e in links.entries.items()
    }


def test_links_that_grow_and_come_and_go_survive_a_kill(tmp_path):
    path = tmp_path / "run" / "state.db"
    with opened(path) as links:
        for turn in range(6):
            put(links, f"l{turn % 3}", LinkConfig(**ALWAYS, buffer_size=4096))
            for _ in range(300):
                links.step(f"l{turn % 3}", Report(y_p="nack", y_s=4))
            if turn < 2:
                asyncio.run(links.delete(f"l{turn}"))
        shutil.copytree(path.parent, tmp_path / "killed")
        with opened(tmp_path / "killed" / "state.db") as revived:
            assert states(revived) == states(links) and len(links.entries) == 4
