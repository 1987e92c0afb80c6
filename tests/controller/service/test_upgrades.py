"""Each earlier release's server runs, and today's takes over its state.

The archives hold `controller/` of a650187, 281a5b0, 88107ea, 1e475be and fb71c10, less the modem
and radios.
"""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from random import Random

import msgspec
import pytest

from controller import Decision
from controller.core.report import SlotReport
from controller.service.transport.views import LinkView
from controller.trace.audit import Audit
from controller.trace.findings import as_dict
from controller.trace.folder import files_in
from controller.trace.verdict import Judgement
from controller.trace.verify import verify
from sim_client.remote import RemoteLink
from sim_client.runs import execute
from sim_client.scenario import describe
from sim_client.schemes.setups import beside, learner_config
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate_links
from sim_client.world.air import SnrAir
from sim_client.world.radio import Radio
from tests.audits import audited
from tests.decisions import WORLDS
from tests.helpers import (
    ALWAYS,
    ROOT,
    called,
    command,
    eventually,
    http_client,
    opened,
    state_of,
    world_at,
)

RELEASES = (1, 2, 3, 4, 5)  # by their state's format
ROUNDS = int(os.environ.get("UPGRADES", 1))


class Upgraded:
    """Talks to the old server, in the fields that it knows, until it is given the new links."""

    def __init__(self, url, name, fields):
        self.name, self.fields, self.remote, self.links = name, fields, RemoteLink(url, name), None

    def step(self, report) -> Decision:
        if self.links:
            return self.links.step(self.name, report)
        return self.remote.step(
            SlotReport(**{k: v for k, v in report.given().items() if k in self.fields})
        )


def unpacked(release, folder):
    name = "released-servers" if release < 5 else f"released-server-{release}"
    subprocess.run(["tar", "-xf", ROOT / f"tests/fixtures/{name}.tar.xz"], cwd=folder, check=True)
    return folder / f"format-{release}"


def fields_of(route):
    return set(route["requestBody"]["content"]["application/json"]["schema"]["properties"])


def random_world(rng, release, index):
    kinds = ["adaptive", "backoff", "cellular", "arq"] if release < 3 else ["cqi", "sensing", "nr"]
    verdicts = release > 1 and rng.random() < 0.5
    world = world_at(rng.uniform(1, 3), doppler=rng.choice([0, 5, 70]), verdicts=verdicts)
    return beside(kinds[index % len(kinds)], replace(world, lanes=rng.choice([1, 3])))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("release", RELEASES)
def test_no_report_fails_after_an_upgrade(tmp_path, release, is_killed, seed):
    rng, path, radios = Random(f"{release} {is_killed} {seed}"), tmp_path / "s.db", []
    old = ServiceProcess("--state", str(path), cwd=unpacked(release, tmp_path))
    with old as service, http_client(service) as http:
        routes = http.get("/openapi.json").json()["paths"]
        fields = fields_of(routes["/v1/links/{link}/slots"]["post"])
        settings = fields_of(routes["/v1/links/{link}"]["put"])
        for index in range(4):
            world, name = random_world(rng, release, index), f"l{index}"
            config = learner_config(world, "adaptive", rng.choice([0.05, 0.3]), index)
            http.put(
                f"/v1/links/{name}", json=config.model_dump(include=settings, exclude_none=True)
            ).raise_for_status()
            link, slots = Upgraded(service.url, name, fields), rng.randrange(1, 3000)
            radios.append((Radio(world, link, SnrAir(world, index), index), link, slots))
            with closing(link.remote):
                for slot in range(slots):
                    radios[-1][0].play(slot)
        if is_killed:
            service.kill()
    assert path.read_bytes().startswith(
        b"SQLite" if release < 4 else b"chaindec state, format %d" % release
    )
    with opened(path) as links:
        for radio, link, slots in radios:
            link.links, sends = links, radio.result.sends
            bucket = state_of(links.get(link.name).link).guard.budget.average
            debt = bucket.level
            for slot in range(slots, slots + 8000):
                radio.play(slot)
            assert state_of(links.get(link.name).link).totals.slots == slots + 8000
            assert radio.result.labels.label_errors == radio.result.labels.false_claims == 0
            end = slots + 8000
            while state_of(links.get(link.name).link).last_decision.idle_reason == "resting":
                assert end < slots + 30_000
                for slot in range(end, end + 3000):
                    radio.play(slot)
                end += 3000
            assert radio.result.sends > sends or debt < min(bucket.level, 0)


@pytest.mark.slow
def test_the_traces_of_0_5_0_are_audited_but_not_replayed_by_todays_guard(tmp_path):
    flags = "--state", ":memory:", "--trace", str(tmp_path / "trace")
    results = {}
    with ServiceProcess(*flags, cwd=unpacked(5, tmp_path)) as service:
        for name in ("lanes", "grants", "limits"):
            (results[name],) = execute(
                describe(**WORLDS[name], url=service.url, link=name, slots=1200)
            )
    for name in results:
        files = files_in(tmp_path / "trace" / name)
        assert as_dict(Judgement(Audit(name).read(files)))["slots"] > 1100
        assert "another release's guard" in verify(files).difference
    found = as_dict(Judgement(Audit("limits").read(files)))
    truth = results["limits"]
    assert (found["pu_acks"], found["sent"]) == (truth.pu.acks, truth.sends)
    shutil.unpack_archive(ROOT / "tests/fixtures/trace-format-1.zip", tmp_path / "trace")
    arguments = "audit", tmp_path / "trace", "--json"
    old = json.loads(command("controller", *arguments, cwd=tmp_path / "format-5").stdout)
    new = json.loads(called("controller", *arguments).stdout)
    assert len(old) == 6 and "stretches" not in old[0]
    for theirs, ours in zip(old, new, strict=True):
        for key in ("slots", "sent", "pu_tries", "pu_acks", "longest_failures", "idle_reasons"):
            assert ours[key] == theirs[key]
        for key in ("pu_packets", "pu_drops"):  # without a deadline, these were never counted
            assert ours[key] == theirs[key] or (ours[key] is None and not theirs["pu_drops"])


@pytest.mark.slow
def test_links_of_0_5_0_that_shared_a_pu_are_not_cleared(tmp_path):
    flags = "--state", ":memory:", "--trace", str(tmp_path / "trace")
    with ServiceProcess(*flags, cwd=unpacked(5, tmp_path)) as service, ExitStack() as remotes:
        links = [remotes.enter_context(closing(RemoteLink(service.url, name))) for name in "ab"]
        for seed, link in enumerate(links):
            link.start_afresh(learner_config(world_at(2), "adaptive", 0.1, seed))
        simulate_links(world_at(2), links, 6000, 0)
        eventually(lambda: sum("to Shares its PU" in line for line in service.log) == 2)
    for name in "ab":
        assert "another radio was sending" in audited(tmp_path / "trace", name)["reasons"][0]


def carried_over(release, folder, settings, play, is_killed):
    """The state file that this release leaves, once `play` has reported to its link x."""
    folder.mkdir()
    path = folder / "s.db"
    old = ServiceProcess("--state", str(path), cwd=unpacked(release, folder))
    with old as service, http_client(service) as http:
        http.put("/v1/links/x", json=settings | {"seed": 0}).raise_for_status()
        with closing(RemoteLink(service.url, "x")) as link:
            played = play(link.step, http)
        if is_killed:
            service.kill()
    return path, played


def beside_a_pu(step, slots, survives):
    """A slot's order for each. The PU gets one packet a slot, but under the SU only by chance."""
    rng, orders = Random(0), [0]
    for _ in range(slots):
        is_acked = not orders[-1] or rng.random() < survives
        outcome = {"y_s": 1 if orders[-1] else 3, "snr_db": 15.0, "a_s": orders[-1]}
        orders.append(step(SlotReport(y_p="ack" if is_acked else "nack", **outcome)).a_s)
    return orders[1:]


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_debt_outlasts_an_upgrade_after_a_stop_and_after_a_kill(tmp_path, release):
    """After a resync, a transmission is charged without an order. So the PU loses 150."""

    def overspend(step, http):
        beside_a_pu(step, 400, survives=0.0)
        for _ in range(150):
            http.post("/v1/links/x/resync")
            step(SlotReport(y_p="nack", y_s=7, a_s=1))

    settings, debts = {"max_pu_loss": 0.02, "pu_rate": 1}, []
    for is_killed in (False, True):
        path, _ = carried_over(release, tmp_path / f"{is_killed}", settings, overspend, is_killed)
        with opened(path) as links:
            debts.append(-state_of(links.get("x").link).guard.budget.average.level)
            assert not any(beside_a_pu(partial(links.step, "x"), 2000, survives=0.0))
    assert debts[0] == pytest.approx(debts[1], rel=0.02) and debts[0] > 130


@pytest.mark.slow
def test_the_debt_of_format_1_does_too(tmp_path):
    def overspend(step, http):
        beside_a_pu(step, 1500, survives=1.0)
        beside_a_pu(step, 1000, survives=0.0)

    settings = {"max_pu_loss": 0.1, "pu_rate": 1}
    paths = [carried_over(1, tmp_path / f"{k}", settings, overspend, k)[0] for k in (False, True)]
    with closing(sqlite3.connect(paths[0])) as db:
        (state,) = db.execute("SELECT state FROM links WHERE name = 'x'").fetchone()
    credit = msgspec.msgpack.decode(state)["learner"]["access"]["credit"]
    for path in paths:
        with opened(path) as links:
            assert state_of(links.get("x").link).guard.budget.average.level == credit < 0


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_limits_window_outlasts_an_upgrade(tmp_path, is_killed):
    """Format 5 is the first with limits."""
    settings = ALWAYS | {"max_pu_loss": 1, "max_duty": 0.1, "window_s": 2, "pu_rate": 1}
    path, orders = carried_over(
        5, tmp_path / "old", settings, lambda step, _: beside_a_pu(step, 2730, 1.0), is_killed
    )
    with opened(path) as links:
        duty = next(each for each in LinkView.of("x", links).limits if each.name == "max_duty")
        assert duty.value == pytest.approx(sum(orders[-2000:]) / 2000, abs=0.005)
        orders += beside_a_pu(partial(links.step, "x"), 3000, survives=1.0)
    assert sum(orders[:2730]) > 150 and sum(orders[2730:]) > 150
    assert max(sum(orders[start : start + 2000]) for start in range(len(orders))) <= 200
