import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from statistics import fmean

import msgspec
import pytest

from controller import Report
from controller.core.errors import StorageError
from controller.core.report import FIELDS
from controller.service.registry import Registry
from controller.service.watch.status import status_of
from controller.storage import live_file
from controller.storage.store import MAX_UNSAVED, DiskStore
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from tests.helpers import ROOT, command, eventually, opened, state_of, world_at

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIXTURES / "state-format-1.db", tmp_path / "state.db")


def test_format_1_opens_whole(path):
    """Never regenerate these fixtures: they stand for the files that users have."""
    with closing(sqlite3.connect(path)) as db:
        rows = db.execute("SELECT name, state FROM links").fetchall()
    stored = {name: msgspec.msgpack.decode(state) for name, state in rows}
    with opened(path):
        pass  # migrates it
    with opened(path) as links:
        assert set(links.entries) == set(stored) == {"default", "paper", "fixed"}
        for name, entry in links.entries.items():
            assert_carried_over(entry.link, stored[name])
        for name, expected in json.loads((FIXTURES / "state-format-1.json").read_text()).items():
            link = links.get(name).link
            assert [link.nu, link.r_s] == [expected["nu"], expected["r_s"]]
            decision = links.step(name, Report(y_p="unknown", y_s=7))
            assert decision.slot == expected["slot"]
            assert set(decision.dropped + links.resync(name)) >= set(expected["open"])


def test_format_2_opens_whole(path):
    shutil.copy(FIXTURES / "state-format-2.db", path)
    with closing(sqlite3.connect(path)) as db:
        rows = db.execute("SELECT name, state FROM links").fetchall()
    with opened(path) as links:
        assert set(links.entries) == {"default", "paper", "fixed"}
        for name, state in rows:
            assert_carried_over(links.get(name).link, msgspec.msgpack.decode(state))


def unpack_killed(state_format, path, monkeypatch):
    """A killed server's files, as if the host had not restarted. Return what its links held."""
    shutil.unpack_archive(FIXTURES / f"state-format-{state_format}-killed.zip", path.parent)
    boot = int.from_bytes(Path(f"{path}-live").read_bytes()[:8], "little")
    monkeypatch.setattr(live_file, "boot_id", lambda: boot)
    return json.loads((path.parent / "expected.json").read_text())


def test_format_3_opens_whole_after_a_kill(path, monkeypatch):
    expected = unpack_killed(3, path, monkeypatch)
    with opened(path) as links:
        assert set(links.entries) == set(expected) == {"default", "cell", "paper"}
        assert state_of(links.get("paper").link).silenced
        for name, old in expected.items():
            link = links.get(name).link
            assert (link.nu, link.r_s) == pytest.approx((old["nu"], old["r_s"]), rel=0.05)
            assert (state_of(link).totals.slots, sorted(link.resync())) == (
                old["slots"],
                old["open"],
            )


def assert_carried_over(link, old):
    new = link.core.dump()
    for name in ("seed", "totals", "last_label", "last_decision"):
        assert holds_all_of(new[name], old[name])
    assert new["clock"]["next_slot"] == old["clock"]["next_slot"]
    content = [name for name in FIELDS if name not in ("slot", "session")]
    last_report = dict(zip(content, new["clock"]["last_report"], strict=True))
    first_fields = ("y_p", "y_s", "a_s", "snr", "snr_db", "pu_snr", "pu_snr_db")
    assert [last_report[name] for name in first_fields] == old["clock"]["last_report"]
    for name in old.get("judge", {}).keys() & {"su", "pu"}:
        was, decoder = old["judge"][name], getattr(state_of(link).decoders, name)
        assert (list(decoder.gaps_db), decoder.failures.value) == (was["gaps_db"], was["failures"])
    processes = state_of(link).schedule.processes
    for lane, process, was in zip(new["lanes"], processes, old["lanes"], strict=True):
        assert all(holds_all_of(lane[part], was[part]) for part in ("graph", "planned"))
        assert {"attempts": process.tries, "exact": process.is_exact} == was["window"]
    assert (link.nu, state_of(link).learner.r_s) == (old["learner"]["nu"], old["learner"]["r_s"])
    assert link.pu_loss == pytest.approx(max(old["pu"]["lost"] / old["pu"]["alone"], 0))
    if link.config.learner == "adaptive":
        guard = state_of(link).guard
        credit = guard.budget.average.level / guard.usual_rate.value
        assert credit == pytest.approx(old["learner"]["access"]["credit"])
    else:
        assert new["learner"] == old["learner"]


@pytest.fixture
def wal(path):
    """Format 1's server was killed after a budget of 0.01 became 0.9, and 30 slots followed."""
    shutil.unpack_archive(FIXTURES / "state-format-1-killed.zip", path.parent)
    return Path(f"{path}-wal")


def test_a_link_that_cannot_be_read_is_set_aside_and_the_others_are_served(path, caplog):
    run_sql("UPDATE links SET settings = '{' WHERE name = 'paper'")(path)
    before = path.read_bytes()
    with opened(path) as links:
        assert status_of(links.get("paper"), links)[:2] == ("State damaged", "bad")
        assert links.step("paper", Report(y_p="ack")).idle_reason == "silenced"
        assert links.step("fixed", Report(y_p="ack")).idle_reason != "silenced"
    assert "link paper cannot be read" in caplog.text
    assert [kept.read_bytes() for kept in path.parent.glob("*.damaged-*")] == [before]


def backed_up_by_sqlite(path):
    with closing(sqlite3.connect(path)) as db, closing(sqlite3.connect(f"{path}2")) as copy:
        db.backup(copy)
    shutil.move(f"{path}2", path)


@pytest.mark.parametrize(
    "damage",
    [
        backed_up_by_sqlite,
        lambda path: run_sql("VACUUM")(path),
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes((b := path.read_bytes())[:63] + b"\2" + b[64:]),
    ],
)
def test_format_3_never_loses_its_silence(path, damage):
    shutil.unpack_archive(FIXTURES / "state-format-3-killed.zip", path.parent)
    damage(path)
    with opened(path) as links:
        assert state_of(links.entries.get("paper", links.get("default")).link).silenced


def test_sqlite_does_not_take_the_file_for_its_own(path):
    with opened(path), pytest.raises(sqlite3.DatabaseError, match="not a database"):
        backed_up_by_sqlite(path)


def test_format_1s_log_is_applied_and_its_changes_of_settings_are_told(path, wal, caplog):
    with opened(path) as links:
        link = links.get("default").link
        assert (state_of(link).totals.slots, link.config.max_pu_loss) == (30, 0.9)
        assert state_of(link).last_label <= 30
    assert '"max_pu_loss":0.01' in caplog.text and "lost" not in caplog.text
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("where", [17, 9000, 60_000])
def test_a_damaged_log_is_told_with_what_was_lost(path, wal, caplog, where):
    content = bytearray(wal.read_bytes())
    content[where] ^= 1
    wal.write_bytes(content)
    with opened(path) as links:
        state = state_of(links.get("default").link)
        lost = 30 - state.totals.slots + (links.get("default").link.config.max_pu_loss < 0.9)
        assert f"last {lost} changes are lost" in caplog.text and state.last_label >= MAX_UNSAVED
        assert state.silenced
    assert Path(f"{wal}.unused").read_bytes() == content


def test_format_1s_log_is_never_applied_to_a_later_file(path, wal, caplog):
    shutil.copy(FIXTURES / "state-format-2.db", path)
    with opened(path) as links:
        assert links.get("default").link.config.max_pu_loss != 0.9
    assert "does not fit" in caplog.text


def test_a_newer_file_with_a_log_is_left_alone(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("PRAGMA user_version = 99")
        files = {file: file.read_bytes() for file in (path, Path(f"{path}-wal"))}
    for file, content in files.items():
        file.write_bytes(content)
    with pytest.raises(StorageError, match="upgrade chaindec"):
        DiskStore(path)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == files


def test_a_changed_digit_in_the_settings_is_refused(path):
    with opened(path):
        pass
    path.write_bytes(path.read_bytes().replace(b'"max_pu_loss":0.', b'"max_pu_loss":1.'))
    with pytest.raises(StorageError, match="checksum"):
        DiskStore(path)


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
        (run_sql("PRAGMA user_version = 99"), "upgrade chaindec"),
        (run_sql("PRAGMA application_id = 0"), "another program"),
    ],
)
def test_an_unusable_file_stops_the_start_and_is_left_alone(path, damage, cause):
    damage(path)
    before = path.read_bytes()
    with pytest.raises(StorageError, match=cause), closing(DiskStore(path)) as store:
        Registry(store)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_second_server_is_refused_even_before_the_first_has_written(path):
    with ServiceProcess("--state", str(path)):
        done = command("controller", "serve", "--port", 0, "--state", path)
    assert done.returncode == 1 and "in use by another server" in done.stderr


def test_state_is_on_by_default(tmp_path):
    with ServiceProcess(env={"HOME": str(tmp_path), "XDG_STATE_HOME": ""}):
        assert eventually(lambda: list(Path(tmp_path).rglob("chaindec/state.db")))


def test_a_killed_server_of_format_2_goes_on_from_its_nu_rate_and_labels(path, monkeypatch, caplog):
    expected = unpack_killed(2, path, monkeypatch)
    with opened(path) as links:
        assert "lost" not in caplog.text
        for name, old in expected.items():
            link = links.get(name).link
            assert (link.nu, link.r_s) == (old["nu"], old["r_s"])
            assert (state_of(link).totals.slots, sorted(link.resync())) == (
                old["slots"],
                old["open"],
            )
        link = links.get("default").link
        nu, r_s, result = link.nu, link.r_s, simulate(world_at(2), link, 1000, seed=5)
    assert fmean(point.nu for point in result.points) == pytest.approx(nu, abs=0.1)
    assert fmean(point.r_s for point in result.points) == pytest.approx(r_s, rel=0.15)
    assert result.pu_loss == pytest.approx(0.3, abs=0.06)


def test_format_4_opens_whole_after_a_kill_with_its_debt(path, monkeypatch, caplog):
    expected = unpack_killed(4, path, monkeypatch)
    with opened(path) as links:
        assert "lost" not in caplog.text
        for name, old in expected.items():
            link = links.get(name).link
            guard = state_of(link).guard
            assert (link.nu, link.r_s) == pytest.approx((old["nu"], old["r_s"]), rel=0.06)
            assert link.pu_loss == pytest.approx(old["pu_loss"], abs=0.03)
            credit = guard.budget.average.level / guard.usual_rate.value
            assert credit <= old["credit"] + 10 and (
                name != "debtor" or credit > 1.1 * old["credit"]
            )
            assert links.step(name, Report(**old["report"])).label == old["label"]  # a retry
            assert (state_of(link).totals.slots, sorted(link.resync())) == (
                old["slots"],
                old["open"],
            )
