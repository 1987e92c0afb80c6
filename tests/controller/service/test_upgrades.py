"""Each earlier release runs from the git history, and today's takes over its state."""

import os
import subprocess
from contextlib import closing
from dataclasses import replace
from random import Random

import pytest

from controller import Decision, Report
from sim_client.remote import RemoteLink
from sim_client.schemes.setups import beside, learner_config
from sim_client.service_process import ServiceProcess
from sim_client.simulation import Radio
from sim_client.world.air import SnrAir
from tests.helpers import ROOT, http_client, opened, world_at

RELEASES = {1: "a650187", 2: "281a5b0", 3: "88107ea"}
ROUNDS = int(os.environ.get("UPGRADES", 1))


class Upgraded:
    """Talks to the old server, in the fields that it knows, until it is given the new links."""

    def __init__(self, url, name, fields):
        self.name, self.fields, self.remote, self.links = name, fields, RemoteLink(url, name), None

    def step(self, report) -> Decision:
        if self.links:
            return self.links.step(self.name, report)
        return self.remote.step(Report(**report.model_dump(include=self.fields)))


def random_world(rng, release, index):
    kinds = ["adaptive", "backoff", "cellular", "arq"] if release < 3 else ["cqi", "sensing", "nr"]
    verdicts = release > 1 and rng.random() < 0.5
    world = world_at(rng.uniform(1, 3), doppler_hz=rng.choice([0, 5, 70]), verdicts=verdicts)
    return beside(kinds[index % len(kinds)], replace(world, lanes=rng.choice([1, 3])))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("release", RELEASES)
def test_no_report_fails_after_an_upgrade(tmp_path, monkeypatch, release, is_killed, seed):
    archive = subprocess.run(["git", "archive", RELEASES[release]], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    monkeypatch.chdir(tmp_path)  # so that `python -m controller` is the old one
    rng, path, radios = Random(f"{release} {is_killed} {seed}"), tmp_path / "s.db", []
    with ServiceProcess("--state", str(path)) as service, http_client(service) as http:
        route = http.get("/openapi.json").json()["paths"]["/v1/links/{link}/slots"]["post"]
        fields = set(route["requestBody"]["content"]["application/json"]["schema"]["properties"])
        for index in range(4):
            world, name = random_world(rng, release, index), f"l{index}"
            config = learner_config(world, "adaptive", rng.choice([0.05, 0.3]), index)
            http.put(
                f"/v1/links/{name}", json=config.model_dump(exclude_none=True)
            ).raise_for_status()
            link, slots = Upgraded(service.url, name, fields), rng.randrange(1, 3000)
            radios.append((Radio(world, link, SnrAir(world, index), index), link, slots))
            with closing(link.remote):
                for slot in range(slots):
                    radios[-1][0].play(slot)
        if is_killed:
            service.kill()
    assert path.read_bytes().startswith(b"SQLite")
    with opened(path) as links:
        for radio, link, slots in radios:
            link.links, sends = links, radio.result.sends
            debt = links.get(link.name).link.state.guard.ledger.credit
            for slot in range(slots, slots + 8000):
                radio.play(slot)
            assert links.get(link.name).link.state.totals.slots == slots + 8000
            assert radio.result.ledger.label_errors == radio.result.ledger.false_claims == 0
            ledger = links.get(link.name).link.state.guard.ledger
            assert radio.result.sends > sends or debt < min(ledger.credit, -ledger.depth)
