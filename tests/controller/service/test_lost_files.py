"""The state's files fill the disk, go missing or are cut, while the server runs."""

import asyncio
import errno
import fcntl
import os
import shutil
from pathlib import Path

import pytest

from controller import LinkConfig, Report
from controller.core.errors import StorageError
from controller.storage import disk
from controller.storage.store import DiskStore
from sim_client.service_process import ServiceProcess
from tests.helpers import ALWAYS, eventually, http_client, opened, put, state_of


def refuse(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_young_link_grows_on_a_full_disk_and_no_label_comes_twice(tmp_path, monkeypatch):
    path = tmp_path / "run" / "s.db"
    with opened(path) as links:
        put(links, "x", LinkConfig(**ALWAYS, lanes=64))
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", refuse)
            labels = [links.step("x", Report(y_p="nack", y_s=4)).label for _ in range(1000)]
            assert labels == list(range(1, 1001)) and "No space" in links.store.failure
            shutil.copytree(path.parent, tmp_path / "killed")
            with pytest.raises(StorageError):
                asyncio.run(links.store.save({}))
        asyncio.run(links.store.save({}))
        links.step("x", Report(y_p="nack", y_s=4))
        assert links.store.failure is None
        shutil.copytree(path.parent, tmp_path / "killed later")
    with opened(tmp_path / "killed" / "s.db") as links:
        assert links.step("x", Report(y_p="ack")).label > 1000
    with opened(tmp_path / "killed later" / "s.db") as links:
        assert links.step("x", Report(y_p="nack", y_s=4)).label == 1002


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: shutil.rmtree(path.parent),
        lambda path: Path(f"{path}-live").unlink(),
        lambda path: os.truncate(f"{path}-live", 0),
    ],
    ids=["folder removed", "live file removed", "live file cut"],
)
def test_the_files_and_their_lock_are_made_anew_with_the_silence(tmp_path, harm):
    path = tmp_path / "run" / "s.db"
    with opened(path) as links:
        asyncio.run(links.silence("default"))
        harm(path)
        links.step("default", Report(y_p="ack"))
        asyncio.run(links.store.save({}))
        with pytest.raises(StorageError, match="in use by another server"):
            DiskStore(path)
        links.step("default", Report(y_p="ack"))
        shutil.copytree(path.parent, tmp_path / "killed")
    with opened(tmp_path / "killed" / "s.db") as links:
        state = state_of(links.get("default").link)
        assert state.silenced and state.silence_cause is None and state.totals.slots == 2


@pytest.mark.slow
def test_an_idle_server_notices_and_a_stop_that_cannot_store_fails(tmp_path):
    path = tmp_path / "run" / "s.db"
    with ServiceProcess("--state", str(path)) as service, http_client(service) as http:
        http.put("/v1/links/default/silence")
        shutil.rmtree(path.parent)
        eventually(path.exists)
        path.parent.rename(tmp_path / "moved")
        path.parent.write_text("a file is in the way")
    assert service.process.returncode == 1 and "could not be stored" in service.log[-1]


def test_a_server_starts_where_files_cannot_be_allocated_ahead(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", refuse)
    with opened(tmp_path / "s.db") as links:
        assert links.step("default", Report(y_p="ack")).slot == 1 and not links.store.failure


def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda file, command: asked.append(command))
    monkeypatch.setattr(os, "fsync", refuse)
    with opened(tmp_path / "s.db") as links:
        asked.clear()
        asyncio.run(links.silence("default"))
        assert asked == [51]
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    with pytest.raises(OSError, match="No space"):  # from fsync, to which it falls back
        disk.sync(0)
