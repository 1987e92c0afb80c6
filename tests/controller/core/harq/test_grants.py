"""Asynchronous HARQ. The simulated cell and receiver share no code with the link's schedule."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import ConflictError, ControllerError, Link, LinkConfig, Report
from controller.client import Client
from controller.core.harq.grants import SHORTEST_SILENCE
from controller.storage import journal
from controller.storage.records import Row
from sim_client.schemes.setups import beside, learner_config, optimum_at
from sim_client.simulation import link_config, simulate
from sim_client.world.flaws import Faults
from tests.helpers import ALWAYS, Recorder, state_of, step, world_at

NR = beside("nr", world_at(2))


def new(process, **more):
    return {"process": process, "new": True, **more}


def again(process, **more):
    return {"process": process, "new": False, **more}


def cell_link(**settings):
    return Link(LinkConfig(**ALWAYS | {"harq_processes": 4} | settings))


def counted(link):
    return {kind: count for kind, count in state_of(link).schedule.counts.items() if count}


def waiting_on_process_0(**settings):
    """Label 1 lies under process 0's packet, and the coming slot is process 1's."""
    link = cell_link(**settings)
    assert step(link, "idle", grant=new(0, rate=2)).label == 1
    step(link, "unknown", 4, grant=new(1))
    return link


def test_a_chain_waits_for_its_own_process():
    link = waiting_on_process_0()
    assert step(link, "unknown", 1, grant=new(2)).decoded == [2]
    decision = step(link, "unknown", 2, grant=again(0))
    assert (decision.decoded, decision.waiting) == ([3], 1)
    assert step(link, "unknown", 3, grant=False).decoded == [1]


@pytest.mark.parametrize(
    "grants",
    [[new(2), new(0)], [None, again(0)], [new(2), again(0, rate=3)]],
    ids=["new data", "after a missed grant", "at another rate"],
)
def test_a_chain_is_not_tied_to_a_packet_that_may_be_another(grants):
    link = waiting_on_process_0()
    for grant in grants:
        decision = step(link, "unknown", 7, grant=grant)
    assert decision.waiting == 0
    assert 1 not in step(link, "unknown", 3, grant=False).decoded


def test_grants_and_silence_tell_how_each_try_went():
    link = waiting_on_process_0(arq_deadline=4)
    for grant in (again(0), new(1), False):
        step(link, "unknown", 7, grant=grant)
    assert counted(link) == {"heard": 4, "ack": 1, "nack": 1}
    dropped = [step(link, "idle", 2, grant=False).dropped for _ in range(SHORTEST_SILENCE + 6)]
    assert counted(link)["ack"] == 3 and [1] in dropped
    step(link, "idle", 2, grant=again(0))
    assert counted(link)["contradictory"] == 1


def test_with_verdicts_a_chain_outlives_a_missed_grant():
    link = waiting_on_process_0()
    step(link, "unknown", received=[2], pu_received=False)
    step(link, "unknown", received=[], pu_received=False, grant=again(0))
    assert step(link, "unknown", received=[1], pu_received=True, grant=False).decoded == [1]
    assert state_of(link).totals.mispredictions["unexpected"] == 0


def test_such_a_chain_claims_nothing_if_the_verdicts_stop():
    link = waiting_on_process_0()
    step(link, "unknown", received=[2], pu_received=False)
    step(link, "unknown", received=[], pu_received=False, grant=again(0))
    assert step(link, "unknown", 3, grant=False).decoded == []


def test_a_try_in_a_slot_reported_free_is_a_missed_grant():
    link = waiting_on_process_0()
    step(link, "unknown", 2, grant=False)
    assert step(link, "unknown", 2, grant=again(0)).waiting == 0
    assert counted(link)["unannounced"] == 1


def test_a_granted_slot_reported_idle_still_waits_for_its_verdict():
    link = cell_link()
    step(link, "idle", grant=new(0))
    step(link, "idle", 7, grant=again(0))
    assert counted(link) == {"heard": 2, "unheard": 1, "nack": 1}


@pytest.mark.parametrize("gap", [150, 540, 1100])
def test_a_process_may_be_silent_for_as_long_as_the_cells_repeats_take(gap):
    link = cell_link()
    for grant in (new(0), again(0), again(0), again(0)):
        step(link, "idle", 2, grant=grant)
        step(link, "unknown", 7, grant=False)
        for _ in range(gap):
            step(link, "idle", 2, grant=False)
    assert counted(link) == {"heard": 4, "nack": 3}


def test_new_data_after_the_last_try_allowed_is_no_ack():
    link = waiting_on_process_0(arq_deadline=2)
    for grant in (again(0), new(2), new(0)):
        step(link, "unknown", 7, grant=grant)
    assert state_of(link).schedule.counts["ack"] == 0


def test_the_su_is_idle_without_a_grant_that_it_can_believe():
    link = cell_link(lanes=2)
    assert step(link, "idle").idle_reason == "no_grant"
    assert step(link, "idle", grant=new(0)).a_s == 1
    assert step(link, "unknown", grant=again(0)).idle_reason == "no_grant"


def test_a_slot_without_a_grant_is_free_but_only_if_the_pu_stays_silent():
    link = cell_link()
    assert step(link, "idle", grant=False).state == "known"
    assert step(link, "idle", 4, grant=False).decoded == [1]
    decision = step(link, "unknown", 4, grant=False)
    assert (decision.decoded, decision.dropped) == ([], [2])


def test_a_sniffer_that_hears_nothing_stops_the_su():
    link = Link(LinkConfig(harq_processes=4, seed=0))
    decisions = [step(link, "unknown", 2, grant=False) for _ in range(200)]
    assert {decision.idle_reason for decision in decisions[8:]} == {"no_feedback"}


def test_a_retry_must_repeat_the_grant_too():
    link = cell_link()
    first = step(link, "idle", slot=5, grant=new(0))
    assert step(link, "idle", slot=5, grant=new(0)) == first
    with pytest.raises(ConflictError, match="other content"):
        step(link, "idle", slot=5, grant=new(1))


def test_processes_change_only_after_a_resync():
    link, more = waiting_on_process_0(), LinkConfig(**ALWAYS, harq_processes=8)
    with pytest.raises(ConflictError, match="harq_processes"):
        link.reconfigure(more)
    assert link.resync() == [1, 2]
    link.reconfigure(more)
    assert step(link, "idle", grant=new(7)).label == 3


@pytest.mark.parametrize(
    ("grant", "cause"),
    [
        (True, "false if there is no grant"),
        ([1], "false if there is no grant"),
        ({"process": 1}, "grant.new"),
        (new(-1), "grant.process"),
        (new(4), "harq_processes, 4"),
        (new(1, ndi=1), "grant.ndi"),
        (new(1, rate=-1), "grant.rate"),
        ({"process": 1, "new": "no"}, "grant.new"),
    ],
)
def test_a_bad_grant_is_refused_by_name(http, grant, cause):
    http.put("/v1/links/cell", json={"harq_processes": 4})
    reply = http.post("/v1/links/cell/slots", json={"y_p": "idle", "grant": grant})
    assert reply.status_code == 422 and cause in reply.json()["detail"]
    assert http.get("/v1/links/cell").json()["totals"]["slots"] == 0
    http.delete("/v1/links/cell")


def test_a_grant_needs_its_setting():
    with pytest.raises(ControllerError, match="harq_processes"):
        step(Link(), "idle", grant=False)


def test_the_client_carries_grants(service, http):
    config = link_config(NR, **ALWAYS, seed=0)
    http.put("/v1/links/carried", json=config.model_dump())
    local = Recorder(Link(config))
    simulate(replace(NR, pu_activity=0.7), local, 300, seed=0)
    with Client(f"unix://{service.socket_path}", "carried", deadline=5, lanes=2) as client:
        decisions = [client.step(report) for report in local.reports]
    assert decisions == local.decisions and any(decision.decoded for decision in decisions)
    assert 'chaindec_grants_total{kind="nack",link="carried"}' in http.get("/metrics").text
    http.delete("/v1/links/carried")


def test_tries_that_wait_survive_a_restart():
    config = learner_config(NR, "adaptive", 0.3, seed=0)
    run = Recorder(Link(config))
    simulate(NR, run, 900, seed=0, faults=Faults(missed_grants=0.05))
    link = Link(config)
    for report in run.reports[:500]:
        link.step(report)
    row = journal.snapshot(link)
    lines = [
        journal.line(each, link.step(each), link.core.receipt()) for each in run.reports[500:600]
    ]
    link = journal.restore(Row(row.settings, row.state + b"".join(lines)))
    assert [link.step(report) for report in run.reports[600:]] == run.decisions[600:]


@settings(max_examples=30)
@given(
    seed=st.integers(0, 99),
    processes=st.integers(1, 16),
    lanes=st.integers(1, 4),
    deadline=st.none() | st.integers(2, 4),
    buffer_size=st.none() | st.integers(0, 40),
    missed=st.sampled_from([0, 0.05, 0.4]),
    verdicts=st.booleans(),
)
def test_no_claim_is_false(seed, processes, lanes, deadline, buffer_size, missed, verdicts):
    world = replace(NR, harq_processes=processes, lanes=lanes, arq_deadline=deadline)
    world = replace(world, buffer_size=buffer_size, verdicts=verdicts, slot_modulus=64)
    faults = Faults(missed_grants=missed, lost=missed / 4, late=missed / 4, repeated=0.02)
    if verdicts and processes % 2 == 0:  # only they can expose a grant that is plausibly wrong
        faults = replace(faults, wrong_grants=missed, flipped_grants=missed)
    if verdicts or buffer_size is None:  # the simulated receiver would apply `keep` to a process
        faults = replace(faults, overlooked_grants=missed / 2)
    run = Recorder(Link(link_config(world, learner="fixed", nu=1.6, rate=3, seed=seed)))
    result = simulate(world, run, 500, seed, faults=faults)
    assert result.labels.bits > 0 and result.labels.false_claims == 0
    replies = {id(decision): decision for decision in run.decisions}.values()  # less the retries
    settled = [label for reply in replies for label in reply.decoded + reply.dropped]
    issued = [reply.label for reply in replies if reply.a_s and not reply.retransmission]
    assert sorted(settled + run.controller.resync()) == issued


@pytest.mark.slow
def test_told_no_ack_it_nears_the_optimum():
    result = simulate(NR, Link(learner_config(NR, "adaptive", 0.1, 0)), 50_000, seed=0)
    assert result.su_throughput > 0.85 * optimum_at(NR, 0.1, 0).su_throughput
    assert result.pu_loss < 0.107 and result.disagreements == 0


@pytest.mark.slow
@pytest.mark.parametrize(("missed", "deadline"), [(0.3, None), (0.05, 2)])
def test_missed_grants_and_hidden_last_tries_keep_the_budget(missed, deadline):
    world = replace(NR, arq_deadline=deadline)
    link = Link(learner_config(world, "adaptive", 0.2, 0))
    result = simulate(world, link, 25_000, seed=1, faults=Faults(missed_grants=missed))
    assert 0.1 < result.pu_loss < 0.22  # a try that may be the last is charged in full


def test_a_report_keeps_its_grant_as_json():
    report = Report(y_p="idle", grant={"process": 3.0, "new": 0})
    assert Report.model_validate_json(report.model_dump_json()).grant == again(3)


@pytest.mark.parametrize(("deadline", "acks"), [(None, 1), (4, 3)])
def test_without_a_deadline_new_data_after_the_most_tries_yet_is_no_ack(deadline, acks):
    link = cell_link(arq_deadline=deadline)
    for _ in range(8):
        step(link, "idle", 7, grant=False)
    for grant in (new(0), again(0), new(0), new(0), again(0), new(0)):
        step(link, "idle", 7, grant=grant)
        step(link, "unknown", 7, grant=False)
    assert (counted(link)["nack"], counted(link)["ack"]) == (2, acks)


@pytest.mark.slow
@pytest.mark.parametrize("deadline", [2, 4])
def test_a_cells_deadline_that_the_link_is_not_told_hides_no_loss(deadline):
    world = replace(beside("nr", world_at(1)), arq_deadline=deadline)
    config = link_config(world, learner="custom", arq_deadline=None, seed=0)
    link = Link(config, lambda view: view.rate if view.attempt == deadline else None)
    assert 0.01 < simulate(world, link, 40_000, seed=0).pu_loss < 0.11
