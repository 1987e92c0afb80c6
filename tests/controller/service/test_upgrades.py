"""Each earlier release's server runs, and today's takes over its state.

The archive holds `controller/` of a650187, 281a5b0, 88107ea and 1e475be, less the modem and radios.
"""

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

RELEASES = (1, 2, 3, 4)  # by their state's format
ROUNDS = int(os.environ.get("UPGRADES", 1))


class Upgraded:
    """Talks to the old server, in the fields that it knows, until it is given the new links."""

    def __init__(self, url, name, fields):
        self.name, self.fields, self.remote, self.links = name, fields, RemoteLink(url, name), None

    def step(self, report) -> Decision:
        if self.links:
            return self.links.step(self.name, report)
        return self.remote.step(Report(**report.model_dump(include=self.fields)))


def fields_of(route):
    return set(route["requestBody"]["content"]["application/json"]["schema"]["properties"])


def random_world(rng, release, index):
    kinds = ["adaptive", "backoff", "cellular", "arq"] if release < 3 else ["cqi", "sensing", "nr"]
    verdicts = release > 1 and rng.random() < 0.5
    world = world_at(rng.uniform(1, 3), doppler_hz=rng.choice([0, 5, 70]), verdicts=verdicts)
    return beside(kinds[index % len(kinds)], replace(world, lanes=rng.choice([1, 3])))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("is_killed", [False, True])
@pytest.mark.parametrize("release", RELEASES)
def test_no_report_fails_after_an_upgrade(tmp_path, release, is_killed, seed):
    subprocess.run(
        ["tar", "-xf", ROOT / "tests/fixtures/released-servers.tar.xz"], cwd=tmp_path, check=True
    )
    rng, path, radios = Random(f"{release} {is_killed} {seed}"), tmp_path / "s.db", []
    old = ServiceProcess("--state", str(path), cwd=tmp_path / f"format-{release}")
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
    assert path.read_bytes().startswith(b"SQLite" if release < 4 else b"chaindec state, format 4")
    with opened(path) as links:
        for radio, link, slots in radios:
            link.links, sends = links, radio.result.sends
            bucket = links.get(link.name).link.state.guard.budget.average
            debt = bucket.level
            for slot in range(slots, slots + 8000):
                radio.play(slot)
            assert links.get(link.name).link.state.totals.slots == slots + 8000
            assert radio.result.ledger.label_errors == radio.result.ledger.false_claims == 0
            is_resting = links.get(link.name).link.state.last_decision.idle_reason == "resting"
            assert radio.result.sends > sends or debt < min(bucket.level, 0) or is_resting
