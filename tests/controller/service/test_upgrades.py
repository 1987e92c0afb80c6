"""Each earlier release's server runs, and today's takes over its state.

The archives hold `controller/` of a650187, 281a5b0, 88107ea, 1e475be and fb71c10, less the modem
and radios.
"""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace
from random import Random

import pytest

from controller import Decision
from controller.core.report import SlotReport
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
from tests.helpers import ROOT, called, command, eventually, http_client, opened, state_of, world_at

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
