import asyncio
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from controller import ConflictError, LinkConfig, Report
from controller.report import Resync
from controller.service.watch.status_log import StatusLog
from sim_client.experiments.fading_scores import WORLDS
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from sim_client.world.faults import Faults
from sim_client.world.flaws import ORDINARY, Flaws
from tests.helpers import ALWAYS, Altered, Served, put, world_at


@pytest.mark.parametrize(
    ("settings", "reported", "state", "ok", "advice"),
    [
        ({}, {"received": [], "pu_received": False}, "Nothing arrives", False, "antenna"),
        ({}, {"y_s": None, "snr": None}, "Nothing arrives", False, "add received"),
        ({}, {"y_p": "unknown"}, "PU not heard", False, "always unknown"),
        ({"harq_processes": 4}, {}, "Grants missing", False, "report false"),
        ({}, {"y_p": "nack"}, "PU never ACKs", False, "ACK from NACK"),
        ({}, {"has_data": False}, "No data", True, "has_data"),
        ({}, {"y_p": "idle", "y_s": 2}, "No PU", True, "does not hear"),
        (ALWAYS | {"nu": 1}, {"y_s": 7}, "Never sends", False, "ν = 1.00"),
        (ALWAYS | {"nu": 1.5}, {}, "Over budget", False, "does not steer"),
        ({"max_pu_loss": 0}, {}, "Silenced", True, "max_pu_loss"),
    ],
)
def test_a_useless_link_says_why(settings, reported, state, ok, advice):
    served = Served(LinkConfig(seed=0, **settings))
    simulate(world_at(2), Altered(served, **reported), 5500, seed=0)
    status = served.status()
    assert (status.state, status.ok) == (state, ok) and advice in status.advice


@pytest.mark.parametrize(
    ("world", "faults", "state"),
    [
        (world_at(2), Faults(lost=0.2), "Reports missing"),
        (world_at(2), Faults(late=0.3), "Decisions late"),
        (world_at(2, verdicts=True, flaws=Flaws(snr_noise_db=8)), Faults(), "Decoder disagreeing"),
        (beside("cellular", world_at(2)), Faults(), "Resting"),
        (beside("nr", world_at(2)), Faults(), "Learning"),
    ],
)
def test_a_radios_faults_and_a_rest_are_named(world, faults, state):
    served = Served(learner_config(world, "adaptive", 0.3, 0))
    simulate(world, served, 500 if state == "Resting" else 2000, seed=0, faults=faults)
    assert served.status().state == state


def test_two_clients_on_one_link_are_named_and_logged_once(caplog):
    served = Served(LinkConfig())
    for turn in range(50):
        with suppress(ConflictError):
            served.step(Report(y_p="ack", session=turn % 2))
        served.links.resync("default", Resync(session=turn % 2))
    assert served.status()[:2] == ("Clients fighting", "bad")
    assert caplog.text.count("two clients") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [
        WORLDS["fixed rate, 5 Hz"],
        WORLDS["CQI, 5 Hz"],
        beside("ack-only", world_at(2)),
        beside("sensing", replace(world_at(2), verdicts=True, flaws=ORDINARY)),
    ],
)
def test_a_healthy_link_never_looks_bad(world):
    served, states = Served(learner_config(world, "adaptive", 0.1, 0)), []
    simulate(world, served, 15_000, seed=0, on_progress=lambda _: states.append(served.status()))
    assert [status for status in states if not status.ok] == []


def wait(monkeypatch, seconds):
    now = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now + seconds)


def test_a_lowered_budget_is_judged_by_itself():
    served, states = Served(LinkConfig(seed=0, max_pu_loss=0.5)), set()
    simulate(world_at(2), served, 5000, seed=0)
    put(served.links, "default", LinkConfig(seed=0, max_pu_loss=0.05))
    served.links.resync("default")
    simulate(world_at(2), served, 5000, 1, on_progress=lambda _: states.add(served.status().state))
    assert "Over budget" not in states
    assert served.links.get("default").link.pu_loss == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize(("slots", "is_silenced"), [(20, False), (500, True)])
def test_a_dead_radio_shows_early_and_under_a_silence(slots, is_silenced, monkeypatch):
    served = Served(LinkConfig())
    simulate(world_at(2), served, slots, seed=0)
    if is_silenced:
        asyncio.run(served.links.silence("default"))
    wait(monkeypatch, 4)
    served.links.note_refusal("defualt", ConflictError("no link is named defualt"))
    assert served.status().state == "Radio silent" and "defualt" in served.status().advice


def test_feedback_that_ends_is_named_at_once():
    served = Served(LinkConfig(seed=0))
    simulate(world_at(2), served, 3000, seed=0)
    for _ in range(200):
        served.step(Report(y_p="unknown"))
    assert served.status().state == "PU not heard"


def test_the_log_tells_of_each_status_and_setting(caplog, monkeypatch):
    caplog.set_level("INFO")
    served = Served(LinkConfig(max_pu_loss=0.3, rates=[1]))
    changes = StatusLog(served.links)
    simulate(world_at(2), served, 500, seed=0)
    put(served.links, "default", LinkConfig())
    asyncio.run(changes.look())
    wait(monkeypatch, 4)
    asyncio.run(changes.look())
    assert "max_pu_loss from 0.3 to 0.1, rates from [1.0] to null" in caplog.text
    assert "from Starting to Learning" in caplog.text
    assert "from Learning to Radio silent" in caplog.text


@pytest.mark.parametrize("changes", [{"nu": 0}, {"nu": 1}, {"pu_min_throughput": 0}, {"rate": 2}])
def test_a_patch_that_would_have_no_effect_is_refused(http, changes):
    http.put("/v1/links/patched", json={})
    reply = http.patch("/v1/links/patched", json=changes)
    assert reply.status_code == 422 and "no effect" in reply.text
    http.delete("/v1/links/patched")
