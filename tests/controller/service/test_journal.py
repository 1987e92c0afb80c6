"""Lines after a snapshot, and records after the first."""

import asyncio
import errno
import fcntl
import os
import stat

import pytest

from controller import Link, LinkConfig, Report
from controller.core.errors import StorageError
from controller.storage import journal, live_file, store
from controller.storage.records import Row
from sim_client.simulation import simulate
from sim_client.world.flaws import ORDINARY, Faults
from tests.helpers import ALWAYS, Altered, opened, put, state_of, world_at


@pytest.mark.parametrize("has_data", [None, False])
def test_lines_replay_to_the_same_state_and_under_another_learner_to_the_same_chains(has_data):
    world = world_at(2, lanes=3, verdicts=True, flaws=ORDINARY, doppler=20)
    link = Link(LinkConfig(seed=1, lanes=3, max_pu_loss=0.3))
    simulate(world, link, 500, 0)
    link.resync()
    start, other = journal.snapshot(link), journal.restore(journal.snapshot(link))
    lines = bytearray()

    class Journalled:
        def step(self, report):
            decision = link.step(report)
            lines.extend(journal.line(report, decision, link.core.receipt()))
            return decision

    faults = Faults(lost=0.05, late=0.05)
    simulate(world, Altered(Journalled(), has_data=has_data), 1500, 1, faults=faults)
    assert journal.restore(Row("", start.state + lines)).core.dump() == link.core.dump()

    other.reconfigure(LinkConfig(seed=2, lanes=3, **ALWAYS))
    replayed = journal.restore(Row("", journal.snapshot(other).state + lines))
    assert state_of(replayed).totals == state_of(link).totals and replayed.resync() == link.resync()


def test_a_second_of_one_busy_link_writes_one_link_and_the_file_stays_bounded(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(store, "_SPARE_BYTES", 0)
    path, sizes = tmp_path / "s.db", []
    with opened(path) as links:
        for index in range(20):
            put(links, f"idle{index}", LinkConfig())
    with opened(path) as links:
        for _ in range(100):
            sizes.append(path.stat().st_size)
            links.step("default", Report(y_p="ack"))
            asyncio.run(links.store.save({}))
    assert sizes[1] - sizes[0] < sizes[0] / 15
    assert 2 * sizes[0] < max(sizes) < 4 * sizes[0] and sizes != sorted(sizes)


def test_an_unfinished_record_is_passed_over_but_a_damaged_one_is_refused(tmp_path):
    path, copy = tmp_path / "s.db", tmp_path / "copy.db"
    with opened(path) as links:
        for budget in (0.3, 0.2, 0.01):
            before = path.stat().st_size
            put(links, "default", LinkConfig(max_pu_loss=budget))
        image = path.read_bytes()

    def budget_in(content):
        copy.write_bytes(content)
        with opened(copy) as links:
            return links.get("default").link.config.max_pu_loss

    assert budget_in(image) == 0.01
    for cut in (before + 3, before + 500, len(image) - 1):
        assert budget_in(image[:cut]) == budget_in(image[:cut].ljust(len(image), b"\0")) == 0.2
    for where in (before - 900, before + 2, before + 900):
        with pytest.raises(StorageError, match="checksum"):
            budget_in(image[:where] + bytes([image[where] ^ 1]) + image[where + 1 :])


def test_a_folder_that_cannot_be_synced_is_no_failing_disk(tmp_path, monkeypatch):
    def fsync(file):
        if stat.S_ISDIR(os.fstat(file if isinstance(file, int) else file.fileno()).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    with opened(tmp_path / "s.db") as links:
        assert put(links, "new", LinkConfig()) and links.store.errors == 0


def test_a_server_that_starts_while_another_stops_locks_the_file_that_stays(tmp_path, monkeypatch):
    path, flock = tmp_path / "live", fcntl.flock
    stopping = [live_file.LiveFile(path)]

    def stop_first(file, operation):
        if stopping:
            stopping.pop().close(delete=True)
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", stop_first)
    newcomer = live_file.LiveFile(path)
    with pytest.raises(BlockingIOError):
        live_file.LiveFile(path)
    newcomer.close(delete=True)
