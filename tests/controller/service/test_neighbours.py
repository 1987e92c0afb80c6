"""Links of one server that hear the same PU."""

import asyncio
from contextlib import closing
from functools import cache
from random import Random

import pytest

from controller import Link, LinkConfig
from controller.service.registry import Registry
from controller.service.watch.status import status_of
from controller.storage.store import Store
from controller.trace.folder import TraceFolder, files_in
from controller.trace.tracer import Tracer
from controller.trace.verify import verify
from sim_client.scenario import describe
from sim_client.simulation import simulate, simulate_links
from tests.audits import audited
from tests.helpers import Recorder, changed, first_is_quick, opened, put, world_at

SLOTS = 1500


@cache
def heard(seed, **flags):
    run = describe(**flags, max_pu_loss=0)
    recorder = Recorder(Link(run.config()))
    simulate(run.world, recorder, SLOTS, seed)
    return recorder.reports


def served(links, offsets=None):
    """Each link has its settings, and the reports that it hears."""
    registry = Registry(Store(), {name: LinkConfig(**each) for name, (each, _) in links.items()})
    for slot in range(SLOTS):
        for name, (_, reports) in links.items():
            number = slot + (offsets or {}).get(name, 0)
            registry.step(name, changed(reports[slot], slot=number))
    return registry


def status(registry, name):
    return status_of(registry.get(name), registry)


@pytest.mark.parametrize(
    ("first", "second", "offset", "warns"),
    [
        ({}, {}, 777, True),
        ({"turn": [1, 2]}, {"turn": [1, 2]}, 0, True),
        ({"turn": [1, 2]}, {}, 0, True),
        ({"turn": [1, 2]}, {"turn": [2, 2]}, 50, True),
        ({"turn": [1, 2]}, {"turn": [2, 2], "pu_recovery_s": 1}, 0, True),
        ({"turn": [1, 2]}, {"turn": [2, 2]}, 0, False),
    ],
)
def test_links_without_proper_turns_are_told_so(first, second, offset, warns):
    registry = served({"a": (first, heard(0)), "b": (second, heard(0))}, {"b": offset})
    for name, other in ("ab", "ba"):
        found = status(registry, name)
        assert (found.state == "Shares its PU") == warns
        assert not warns or (f"as {other}," in found.advice and "turn" in found.advice)
        assert not warns or not found.ok


def test_grants_tell_it_too_and_a_silenced_link_is_no_rival():
    cell = {"harq_processes": 16, "lanes": 2}
    registry = served({name: (cell, heard(0, pu="nr")) for name in "ab"})
    assert status(registry, "a").state == "Shares its PU"
    asyncio.run(registry.silence("b"))
    assert status(registry, "a").state != "Shares its PU"


def test_links_beside_different_pus_never_warn():
    kinds = [{}, {"pu": "voice-frames"}, {"pu_snr_db": 40, "pu_rate": 1}, {"doppler": 70}]
    links = {f"l{seed}": ({}, heard(seed, **kinds[seed % 4])) for seed in range(8)}
    regular = [changed(heard(0)[0], y_p=y_p) for y_p in ("ack", "ack", "nack")]
    links |= {name: ({}, regular * SLOTS) for name in ("regular", "regular-too")}
    registry = served(links)
    assert not any(registry.get(name).ear.neighbours() for name in links)


class Client:
    """A link's radio, which misses a share of the PU's feedback."""

    def __init__(self, registry, name, missed=0.0):
        self.registry = registry
        self.name = name
        self.missed = missed
        self.rng = Random(name)
        self.reasons = []

    def step(self, report):
        if self.rng.random() < self.missed:
            report = changed(report, y_p="unknown")
        decision = self.registry.step(self.name, report)
        self.reasons.append(decision.idle_reason)
        return decision


def beside_one_pu(registry, slots, seed=0, missed=0.0, world=None):
    clients = [Client(registry, name, missed) for name in "abc"]
    for name in "abc":
        registry.resync(name)
    return clients, simulate_links(world or world_at(2), clients, slots, seed)


THREE = {name: LinkConfig(seed=seed) for seed, name in enumerate("abc")}


@pytest.mark.parametrize(
    ("missed", "flags"), first_is_quick([(0.05, {}), (0, {}), (0.05, {"doppler": 20})])
)
def test_only_the_first_sends_and_the_pu_keeps_its_budget(missed, flags):
    registry = Registry(Store(), THREE)
    clients, results = beside_one_pu(registry, 40_000, 0, missed, world_at(2, **flags))
    first, *others = (client.reasons[8000:] for client in clients)
    assert "shared_pu" not in first and first.count(None) > 3000
    assert all(set(reasons) == {"shared_pu"} for reasons in others)
    assert results[0].pu_loss < 0.125
    assert "it stays idle" in status(registry, "b").advice


def test_a_hold_outlasts_a_restart_and_ends_with_turns_or_the_firsts_silence(tmp_path):
    with opened(tmp_path / "s.db") as registry:
        for name, config in THREE.items():
            put(registry, name, config)
        beside_one_pu(registry, 2000)
    with opened(tmp_path / "s.db") as registry:
        clients, _ = beside_one_pu(registry, 2000, seed=1)
        assert set(clients[1].reasons) == set(clients[2].reasons) == {"shared_pu"}
        asyncio.run(registry.silence("a"))
        clients, _ = beside_one_pu(registry, 2000, seed=2)
        assert None in clients[1].reasons and set(clients[2].reasons[1000:]) == {"shared_pu"}
        for turn, name in enumerate("bc", 1):
            put(registry, name, LinkConfig(turn=[turn, 2], seed=turn))
        clients, _ = beside_one_pu(registry, 2000, seed=3)
        assert all(None in client.reasons for client in clients[1:])


def test_a_trace_with_a_hold_replays(tmp_path):
    with closing(TraceFolder(tmp_path)) as folder:
        folder.begin()
        clients, _ = beside_one_pu(Registry(Store(), THREE, Tracer(folder)), 2000)
    assert {None, "shared_pu"} <= set(clients[1].reasons)
    replay = verify(files_in(tmp_path / "b"))
    assert (replay.difference, replay.slots) == (None, 2000)
    for name in "abc":  # each sent before the others were found
        assert audited(tmp_path, name)["reasons"][0].startswith("another radio was sending")
    first, later = audited(tmp_path, "a")["stretches"][:2]
    assert first["verdict"] == "unknown" and first["end"] == later["start"]
