"""Links of one server that hear the same PU."""

import asyncio
from functools import cache

import pytest

from controller import Link, LinkConfig
from controller.service.registry import Registry
from controller.service.watch.status import status_of
from controller.storage.store import Store
from sim_client.scenario import describe
from sim_client.simulation import simulate
from tests.helpers import Recorder, changed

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
