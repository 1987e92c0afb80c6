import asyncio
import gzip
import json
import resource
import threading
import time
from contextlib import closing

import pandas
import pytest

from controller import Link, LinkConfig
from controller.core.errors import StorageError
from controller.core.report import SlotReport
from controller.service.registry import Registry
from controller.storage.store import Store
from controller.trace import findings, folder
from controller.trace.audit import Audit
from controller.trace.folder import TraceFolder, files_in
from controller.trace.page import page
from controller.trace.tracer import Tracer
from controller.trace.verdict import Judgement
from controller.trace.verify import verify
from sim_client.remote import RemoteLink
from sim_client.schemes.setups import beside, learner_config
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from sim_client.traced import TracedLink, tracing
from sim_client.world.flaws import Faults
from tests.helpers import (
    WORLDS,
    called,
    command,
    eventually,
    first_is_quick,
    http_client,
    put,
    state_of,
    world_at,
)


def traced_run(path, world, slots, learner="adaptive", budget=0.1, **settings):
    with tracing(path) as files:
        link = Link(learner_config(world, learner, budget, 0, **settings))
        return simulate(world, TracedLink(link, "x", files), slots, 0)


def audited(path, **span):
    return findings.as_dict(Judgement(Audit("x", **span).read(files_in(path / "x"))))


def rewrite(path, change):
    lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    path.write_bytes(gzip.compress(b"".join(change(lines))))


class Named:
    def __init__(self, links):
        self.step = lambda report: links.step("x", report)


@pytest.fixture
def eventful(tmp_path):
    """8,000 slots beside a cell with faults, through every kind of event and many files."""
    world, clock = beside("nr", world_at(2, verdicts=True)), iter(range(10**9))
    with closing(TraceFolder(tmp_path, limit_mb=4)) as files:
        files.begin()
        links = Registry(Store(), tracer=Tracer(files, lambda: 2e9 + next(clock) / 1000))
        for turn, budget in enumerate((0.3, 0.3, 0.05, 0.05)):
            put(links, "x", learner_config(world, "adaptive", budget, 0))
            links.resync("x")
            if turn in (2, 3):
                asyncio.run(links.silence("x") if turn == 2 else links.lift_silence("x"))
            faults = Faults(lost=0.01, repeated=0.05, late=0.02, missed_grants=0.05)
            simulate(world, Named(links), 2000, turn, faults=faults)
    return state_of(links.get("x").link).totals


@pytest.mark.slow
def test_a_trace_verifies_through_every_event_and_each_file_alone(tmp_path, eventful):
    files = files_in(tmp_path / "x")
    verdicts = [verify([path]) for path in files]
    assert len(files) > 5 and not any(verdict.difference for verdict in verdicts)
    assert not verify(files).unchecked
    assert sum(verdict.slots for verdict in verdicts) == eventful.slots


def test_an_audit_tells_each_budget_change_and_silence(tmp_path, eventful):
    result = audited(tmp_path)
    assert (result["slots"], result["sent"]) == (eventful.slots, eventful.sent)
    assert [period["max_pu_loss"] for period in result["periods"]] == [0.3, 0.05]
    assert 0.33 > result["periods"][0]["pu_loss"] > 0.15 > result["periods"][1]["pu_loss"]
    texts = [event["text"] for event in result["events"]]
    assert {"max_pu_loss from 0.3 to 0.05", "silenced", "the silence was lifted"} <= set(texts)
    assert result["idle_reasons"]["silenced"] == pytest.approx(2000, abs=50)
    assert [gap["kind"] for gap in result["gaps"]] == ["unreported"]
    silent = audited(tmp_path, since=2e9 + 4.2, until=2e9 + 5.2)
    assert silent["slots"] == pytest.approx(1000, abs=5) and silent["sent"] == 0


def test_a_changed_decision_is_found_and_so_is_a_trace_that_breaks_off(tmp_path):
    traced_run(tmp_path, world_at(2), 300)
    (path,) = files_in(tmp_path / "x")
    rewrite(path, lambda lines: [*lines[:-2], lines[-2][:50]])
    done = called("controller", "verify", tmp_path)
    assert done.returncode == 1 and "299 decisions agree. Torn lines: 1" in done.stdout
    assert "breaks off" in done.stderr
    assert audited(tmp_path)["torn_lines"] == 1

    def tamper(lines):
        start, slot = json.loads(lines[0]), json.loads(lines[200])
        start["release"], slot["decision"]["a_s"] = "0.0.1\x1b[2J", 1 - slot["decision"]["a_s"]
        lines[0], lines[200] = (json.dumps(line).encode() + b"\n" for line in (start, slot))
        return lines

    rewrite(path, tamper)
    done = command("controller", "verify", tmp_path)
    assert done.returncode == 1 and "Another release wrote it, 0.0.1\\x1b[2J." in done.stdout
    assert "line 201: the decision for slot 200 differs: a_s" in done.stderr


def test_the_oldest_files_go_first_and_the_audit_says_so(tmp_path):
    with closing(TraceFolder(tmp_path, limit_mb=0.2)) as files:
        files.begin()
        simulate(world_at(2), TracedLink(Link(), "x", files), 6000, 0)
        with pytest.raises(StorageError, match="another program"):
            TraceFolder(tmp_path)
    # The open file took 100 kB before it was compressed, and whole files of 20 kB are pruned.
    assert 8e4 < sum(path.stat().st_size for path in files_in(tmp_path / "x")) <= 2e5
    assert [gap["kind"] for gap in audited(tmp_path)["gaps"]] == ["earlier"]
    table = pandas.read_json(files_in(tmp_path / "x")[-1], lines=True)
    assert table["decision"].iloc[-2]["slot"] == 6000


def test_a_simulator_waits_for_its_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "MAX_BACKLOG", 100_000)
    monkeypatch.setattr("sim_client.traced.MAX_BACKLOG", 100_000)
    with tracing(tmp_path) as files:
        link = TracedLink(Link(), "x", files)
        for _ in range(400):
            link.step(SlotReport(y_p="ack"))
    assert files.lost_lines == 0 and audited(tmp_path)["slots"] == 400


@pytest.mark.slow
def test_thousands_of_links_that_begin_and_end_their_files_at_once_lose_no_line(
    tmp_path, monkeypatch
):
    may_compress, compress = threading.Event(), TraceFolder._compress
    monkeypatch.setattr(folder, "sync", lambda file: None)
    monkeypatch.setattr(folder, "sync_folder", lambda path: None)

    def slowly(*given):
        may_compress.wait(0.3)
        compress(*given)

    monkeypatch.setattr(TraceFolder, "_compress", slowly)
    link = Link(LinkConfig(seed=0))
    simulate(world_at(2), link, 3000, 0)
    with closing(TraceFolder(tmp_path)) as files:
        tracer = Tracer(files)
        for number in range(4096):
            tracer.prepare(f"l{number}", link)
            tracer.end_file(f"l{number}")
        files.begin()
        eventually(lambda: not files.backlog, 120)
        tracer.prepare("late", link)  # while twenty minutes of compressing wait
        eventually(lambda: (tmp_path / "late").is_dir(), 120)
        may_compress.set()
    assert files.lost_lines == 0 and len(list(tmp_path.glob("*/*.gz"))) == 4097


def test_a_stalled_disk_costs_lines_and_no_slot(tmp_path, monkeypatch):
    answers, write = threading.Event(), TraceFolder._write
    monkeypatch.setattr(folder, "MAX_BACKLOG", 100_000)
    monkeypatch.setattr(TraceFolder, "_write", lambda *given: answers.wait(30) and write(*given))
    with tracing(tmp_path) as files:
        link = TracedLink(Link(), "x", files)
        for slot in range(1000):
            if slot == 950:
                answers.set()
                eventually(lambda: not files.is_behind)
            link.step(SlotReport(y_p="ack"))
    verdict, result = verify(files_in(tmp_path / "x")), audited(tmp_path)
    assert verdict.unchecked and not verdict.difference
    assert verdict.slots + verdict.lost == result["slots"] == 1000
    assert verdict.lost == files.lost_lines == result["lost_lines"] > 500
    assert "dropped for the disk" in verdict.unchecked


@pytest.mark.slow
def test_a_real_server_is_traced_through_a_full_disk_and_a_kill(tmp_path):
    flags = "--state", f"{tmp_path}/s.db", "--trace", f"{tmp_path}/t"

    def report(service, slots):
        with closing(RemoteLink(service.url, "default")) as remote:
            for slot in range(slots):
                remote.step(SlotReport(y_p="nack" if slot % 3 else "ack", y_s=1 + slot % 7))

    with ServiceProcess(*flags) as service, http_client(service) as http:
        report(service, 100)
        eventually(lambda: any(path.stat().st_size for path in tmp_path.glob("t/default/*")))
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (1, -1))
        report(service, 100)
        eventually(lambda: "chaindec_trace_lost_lines_total 0" not in http.get("/metrics").text)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        report(service, 100)
        time.sleep(0.5)
        report(service, 20)
        service.kill()
    with ServiceProcess(*flags) as service:
        report(service, 100)
    done = called("controller", "verify", tmp_path / "t")
    assert done.returncode == 1 and "differs" not in done.stderr and "missing" in done.stderr
    flags = "--link", "default", "--since", "1h", "--json", "--html", tmp_path / "a.html"
    result = json.loads(called("controller", "audit", tmp_path / "t", *flags).stdout)
    assert result["slots"] == 420 and result["lost_lines"] > 0 and result["max_pu_loss"] == 0.1
    assert "damaged or missing" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    "world",
    first_is_quick(
        [world_at(2), beside("nr", world_at(2)), WORLDS["fixed rate, 5 Hz"], WORLDS["CQI, 5 Hz"]]
    ),
)
def test_the_audit_agrees_with_the_twin(tmp_path, world):
    truth, result = traced_run(tmp_path, world, 20_000), audited(tmp_path)
    assert abs(result["pu_loss"] - truth.pu_loss) < 2.5 * result["pu_loss_error"]
    assert result["worst_1s"]["pu_loss"] > result["worst_10s"]["pu_loss"] > 0.9 * result["pu_loss"]
    # 20 s are too short beside a PU that reacts.
    can_tell = result["pu_loss"] + 2 * result["pu_loss_error"] <= 0.125
    assert result["verdict"] in (("at", "within") if can_tell else ("unknown",))
    assert not result["gaps"]


def test_an_overspent_budget_is_called_so_and_text_stays_text(tmp_path):
    traced_run(tmp_path, world_at(2), 5000, "fixed", nu=1.5)
    html = page([Judgement(Audit("<b>").read(files_in(tmp_path / "x")))])
    assert (
        "over the budget" in html
        and "Link <b>" not in html
        and "Link &lt;b&gt;" in html
        and "http" not in html
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--since", "10"], "such as 1h"),
        (["--link", "y"], "only x"),
        (["--since", "1s", "--until", "1h"], "later"),
    ],
)
def test_bad_arguments_are_named(tmp_path, flags, cause):
    with tracing(tmp_path) as files:
        TracedLink(Link(LinkConfig()), "x", files).step(SlotReport(y_p="ack"))
    done = called("controller", "audit", tmp_path, *flags)
    assert done.returncode == 2 and cause in done.stderr


def test_two_simulated_runs_can_share_a_folder(tmp_path):
    for _ in range(2):
        assert called("sim_client", "run", "--slots", 1500, "--trace", tmp_path).returncode == 0
    assert "3,000 decisions agree" in (checked := called("controller", "verify", tmp_path)).stdout
    assert checked.returncode == 0
    (audit,) = json.loads(called("controller", "audit", tmp_path, "--json").stdout)
    assert audit["slots"] == 3000 and not audit["gaps"]
