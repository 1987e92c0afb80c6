import asyncio
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from controller import ConflictError, LinkConfig, Report
from controller.service.watch.status_log import StatusLog
from controller.wire.report import Resync
from sim_client.scenario import describe
from sim_client.schemes.setups import beside, learner_config
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from sim_client.world.flaws import ORDINARY, Faults, Flaws
from tests.helpers import (
    ALWAYS,
    WORLDS,
    Altered,
    Recorder,
    Served,
    eventually,
    first_is_quick,
    http_client,
    put,
    state_of,
    world_at,
)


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
        ({"max_duty": 0}, {}, "Silenced", True, "max_duty"),
        ({}, {"y_s": None}, "Nothing arrives", False, "SNRs cannot tell"),
        ({}, {"pu_rate": None}, "Rate unknown", False, "Report pu_rate"),
        (
            ALWAYS | {"max_duty": 0.01, "max_pu_loss": 1, "window_s": 1},
            {},
            "At a limit",
            True,
            "max_duty",
        ),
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
        (beside("cqi", world_at(2)), Faults(), "Resting"),
        (beside("nr", world_at(2)), Faults(), "Learning"),
    ],
)
def test_a_radios_faults_and_a_rest_are_named(world, faults, state):
    served = Served(learner_config(world, "adaptive", 0.3, 0))
    simulate(world, served, 2000, seed=0, faults=faults)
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


def test_a_lowered_budget_is_not_held_against_what_came_before():
    served, states = Served(LinkConfig(seed=0, max_pu_loss=0.5)), set()
    before = simulate(world_at(2), served, 5000, seed=0).pu_loss
    assert before > 0.35
    put(served.links, "default", LinkConfig(seed=0, max_pu_loss=0.05))
    served.links.resync("default")
    simulate(world_at(2), served, 5000, 1, on_progress=lambda _: states.add(served.status().state))
    assert "Over budget" not in states
    assert served.links.get("default").link.pu_loss == pytest.approx((before + 0.05) / 2, abs=0.03)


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


def play(served, slots, y_p=lambda slot: "ack", **more):
    for slot in range(slots):
        decision = served.step(Report(y_p=y_p(slot), y_s=2, **more))
    return decision


def test_a_quiet_period_says_when_it_ends():
    served = Served(LinkConfig(slot_ms=20, seed=0))
    resting = 0
    advice = ""
    for slot in range(1400):
        decision = served.step(Report(y_p="ack", y_s=2, pu_rate=1 + slot % 2))
        if decision.idle_reason == "resting":
            resting += 1
            if resting == 301:  # of the 500 slots of two recoveries
                assert served.status().state == "Resting"
                advice = served.status().advice
    assert "for 4.0 s more" in advice


def test_a_slow_radio_is_not_silent_between_its_slots(monkeypatch):
    served = Served(LinkConfig(slot_ms=4000))
    play(served, 10)
    wait(monkeypatch, 9)
    assert served.status().ok
    wait(monkeypatch, 4)
    assert served.status().state == "Radio silent"


def test_budgets_that_alternate_do_not_hide_an_overrun():
    served = Served(LinkConfig(**ALWAYS | {"nu": 1.8}))
    for turn in range(5):
        put(
            served.links,
            "default",
            LinkConfig(**ALWAYS | {"nu": 1.8}, max_pu_loss=0.05 - turn % 2 / 1000),
        )
        served.links.resync("default")
        simulate(world_at(2), served, 300, seed=turn)
    assert served.status().state == "Over budget"


def test_turns_whose_wrap_is_shorter_than_a_cycle_are_not_ok():
    served = Served(LinkConfig(turn=[1, 2], slot_modulus=10_240, pu_rate=1))
    play(served, 200)
    assert served.status().ok
    play(served, 10, lambda slot: "idle" if slot % 2 else "ack")
    assert served.status()[:2] == ("Wrap too short", "bad") and "20,000" in served.status().advice
    sent = state_of(served.links.get("default").link).totals.sent
    play(served, 3000, lambda slot: "idle" if slot % 7 == 0 else "ack")
    assert state_of(served.links.get("default").link).totals.sent <= sent + 1


def test_an_estimate_far_below_zero_is_not_ok():
    served = Served(LinkConfig(seed=0, max_pu_loss=0.3, pu_rate=1))
    sent = 0
    for slot in range(7000):
        sent = served.step(Report(y_p="ack" if sent or slot % 2 else "nack", y_s=2)).a_s
    assert served.status()[:2] == ("Estimate implausible", "bad")


@pytest.mark.parametrize(
    ("budget", "state", "ok"),
    first_is_quick([(0.01, "Budget too small", False), (0.1, "Budget unused", True)]),
)
def test_a_loss_that_is_hard_to_measure_is_named_with_what_would_help(budget, state, ok):
    run = describe(pu="adaptive", doppler=0.3, slot_ms=20, max_pu_loss=budget, pu_recovery_s=3)
    served, statuses = Served(run.config()), []
    simulate(run.world, served, 9000, 0, on_progress=lambda _: statuses.append(served.status()))
    found = next(status for status in statuses if status.state == state)
    assert found.ok == ok and "pu_floor" in found.advice


@pytest.mark.parametrize("limit", [{"pu_floor": 2.5}, {"max_pu_drops": 0.01}])
def test_a_limit_that_the_pu_misses_alone_keeps_the_su_idle_and_says_so(limit):
    run = describe(arq_deadline=2, window_s=0.5, **limit)
    served = Served(run.config())
    assert simulate(run.world, served, 1500, seed=0).sends < 10
    status = served.status()
    assert status[:2] == ("PU misses its limit", "bad") and next(iter(limit)) in status.advice


def test_a_pu_that_leaves_after_a_run_of_failures_is_not_just_absent():
    served = Served(LinkConfig(**ALWAYS, max_pu_loss=1))
    play(served, 3000, lambda slot: "ack" if slot < 100 else "nack" if slot < 200 else "idle")
    assert served.status()[:2] == ("PU gone", "bad")


def test_the_api_shows_the_pus_counts_beside_the_limits(http):
    settings = ALWAYS | {"arq_deadline": 2, "max_pu_drops": 0.25, "pu_rate": 2}
    http.put("/v1/links/counted", json=settings)
    for y_p in ("ack", "nack", "nack", "nack", "ack", "idle"):
        http.post("/v1/links/counted/slots", json={"y_p": y_p})
    view = http.get("/v1/links/counted").json()
    metrics = http.get("/metrics").text
    http.delete("/v1/links/counted")
    assert view["pu"] == {"tries": 5, "acks": 2, "packets": 3, "drops": 1, "longest_failures": 3}
    drops = {"name": "max_pu_drops", "limit": 0.25, "value": 1 / 3, "forbids": True}
    drops["exceeded"] = False  # the window is not full yet
    assert view["limits"][1] == drops and view["limits"][2]["value"] == 4 / 6
    assert 'chaindec_pu_packets_total{fate="dropped",link="counted"} 1.0' in metrics
    assert 'chaindec_limit{link="counted",setting="max_pu_drops"} 0.25' in metrics


def statuses_of(slots, **flags):
    run = describe(**{"pu_recovery_s": 5} | flags)
    served = Served(run.config())
    recorder = Recorder(served)
    found = []

    def look(_):
        found.append((served.status(), [each.a_s for each in recorder.decisions[-2500:]]))

    simulate(run.world, recorder, slots, 0, on_progress=look)
    return found


@pytest.mark.parametrize(
    ("flags", "cause", "remedy"),
    first_is_quick(
        [
            ({"pu": "voice"}, "The PU pauses", "set pu_recovery_s to 0"),
            ({}, "The budget holds the SU back", "larger max_pu_loss"),
            ({"pu": "go-back-n", "pu_rate": 1, "max_pu_loss": 0.3}, "goes on failing", "lower"),
            ({"pu": "cqi", "doppler": 5}, "adapts its rate", "pu_floor"),
            ({"pu": "adaptive", "pu_activity": 0.1}, "adapts its rate", "Report its grants"),
            ({"max_duty": 0.03}, "max_duty holds the SU back", "looser limit"),
            ({"pu_frame": 10}, "Nothing holds the SU back", ""),
        ]
    ),
)
def test_the_status_names_what_holds_the_su_back_and_what_would_help(flags, cause, remedy):
    found = statuses_of(45_000, **flags)
    assert cause in found[-1][0].advice and remedy in found[-1][0].advice
    for status, sends in found:
        assert status.state != "Converged" or any(sends)
        assert status.state != "Resting" or not any(sends[-200:])


def test_a_link_that_uses_the_free_slots_of_a_quiet_period_is_not_resting():
    found = statuses_of(25_000, pu="nr", pu_activity=0.1)
    assert "Resting" not in {status.state for status, _ in found}


def test_a_link_in_debt_says_for_how_long():
    served = Served(LinkConfig(**ALWAYS, pu_rate=1))
    play(served, 1000, lambda slot: "ack" if slot < 200 else "nack")
    put(served.links, "default", LinkConfig(pu_rate=1, seed=0))
    play(served, 3000)
    assert served.status().state == "In debt" and "repaid in about" in served.status().advice


def test_what_nothing_counts_is_null_in_the_api_and_absent_from_the_metrics(http):
    http.put("/v1/links/untold", json={})
    for y_p in ("ack", "nack", "nack"):
        http.post("/v1/links/untold/slots", json={"y_p": y_p})
    view = http.get("/v1/links/untold").json()
    metrics = [line for line in http.get("/metrics").text.splitlines() if '"untold"' in line]
    http.delete("/v1/links/untold")
    assert (view["pu"]["drops"], view["pu"]["packets"]) == (None, None)
    assert [each["value"] is None for each in view["limits"]] == [False, True, True, False]
    for absent in ('fate="dropped"', 'setting="max_pu_drops"', 'setting="pu_floor"'):
        assert metrics and not any(absent in line for line in metrics)


def test_a_reports_text_reaches_the_log_without_its_control_characters():
    with ServiceProcess("--state", ":memory:") as service, http_client(service) as http:
        http.post("/v1/links/default/slots", json={"y_p": "ack", "\x1b[2J\x9b\r\nINFO forged": 1})
        http.post("/v1/links/%1B%5B2J/slots", json={"y_p": "ack"})
        eventually(lambda: sum("forged" in line for line in service.log) == 2)
    assert all(line[:-1].isprintable() and line[:2] == "20" for line in service.log)
