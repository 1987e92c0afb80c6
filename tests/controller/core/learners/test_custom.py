import json
import sys
from contextlib import closing
from random import Random

import numpy as np
import pytest

from controller import Link, LinkConfig, Report
from controller.core.report import SlotReport
from sim_client.remote import RemoteLink
from sim_client.schemes.setups import beside, learner_config
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from tests.helpers import Recorder, command, first_is_quick, http_client, world_at

POLICIES = {
    "always": lambda view, rng: True,
    "after an ACK": lambda view, rng: view.report.y_p == "ack",
    "in repeats": lambda view, rng: view.is_repeat,
    "at random": lambda view, rng: rng.random() < 0.3,
    "as adaptive": lambda view, rng: rng.random() < view.chance,
}
MINE = """
from random import Random

def make():
    rng = Random(1)
    return lambda view: 1.5 if rng.random() < 0.4 else None

def broken():
    return lambda view: 1 / 0
"""


def run(name, world, slots):
    rng = Random(0)
    link = Link(
        learner_config(world, "custom", 0.1, 0),
        policy=lambda view: view.rate if POLICIES[name](view, rng) else None,
    )
    return simulate(world, link, slots, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(POLICIES)[:4])
@pytest.mark.parametrize(("kind", "doppler"), [("arq", 0), ("arq", 5), ("nr", 5), ("cellular", 0)])
def test_no_policy_overspends(name, kind, doppler):
    result = run(name, beside(kind, world_at(2, doppler=doppler)), 40_000)
    assert result.pu_loss < 0.12  # the guard's margin, after 40,000 tries
    assert result.pu_loss > 0.07 or name != "always" or kind == "cellular"
    assert result.labels.false_claims == result.labels.label_errors == 0


@pytest.mark.slow
def test_following_the_advice_does_as_well_as_adaptive():
    world = world_at(2)
    adaptive = simulate(world, Link(learner_config(world, "adaptive", 0.1, 0)), 20_000, 0)
    assert run("as adaptive", world, 20_000).su_throughput > 0.92 * adaptive.su_throughput


def test_a_policy_sees_every_report_and_every_bit_and_learns_why_it_was_overruled():
    world, views = beside("cqi", world_at(2)), []
    link = Link(
        learner_config(world, "custom", 0.1, 0, rates=[1, 2]), lambda v: views.append(v) or 1.8
    )
    result = simulate(world, recorder := Recorder(link), 4000, 0)
    assert [view.report for view in views] == recorder.reports
    assert sum(view.delivered for view in views) == result.labels.bits > 0
    assert {decision.rate for decision in recorder.decisions} == {0, 2}
    assert {"budget", "resting"} <= {decision.idle_reason for decision in recorder.decisions}


@pytest.mark.parametrize(
    "answer",
    [True, "2", [2], 0, -1, float("nan"), 1e9, 10**400, np.ones(2), lambda: 1 / 0, sys.exit],
    ids=lambda answer: type(answer).__name__,
)
def test_nonsense_leaves_the_slot_idle_and_is_counted(answer, caplog):
    link = Link(LinkConfig(learner="custom"), lambda view: answer() if callable(answer) else answer)
    assert {link.step(Report(y_p="ack")).idle_reason for _ in range(9)} == {"policy_failed"}
    assert link.adviser.failures == 9 and len(caplog.records) == 4


def test_a_policy_is_never_ignored():
    with pytest.raises(ValueError, match="custom"):
        Link(LinkConfig(), policy=lambda view: None)


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    exec(MINE, names := {})
    return names["make"]


@pytest.mark.slow
def test_a_served_policy_decides_alike_and_its_state_opens_without_it(mine):
    config = LinkConfig(learner="custom", seed=3, max_pu_loss=0.3)
    simulate(world_at(2), here := Recorder(Link(config, mine())), 700, 0)
    flags = "--state", "s.db", "--trace", "t"
    with ServiceProcess(*flags, "--policy", "mine:make") as service:
        with closing(RemoteLink(service.url, "x")) as remote:
            remote.start_afresh(config)
            assert [remote.step(report) for report in here.reports] == here.decisions
            before = remote.view()
        service.kill()
    with ServiceProcess(*flags) as service, closing(RemoteLink(service.url, "x")) as remote:
        view = remote.view()
        assert view | {"status": 0} == before | {"status": 0}
        assert view["status"]["state"] == "No policy" and "--policy" in view["status"]["advice"]
        assert remote.step(SlotReport(y_p="ack")).idle_reason == "no_policy"
    assert command("controller", "verify", "t").returncode == 0


def test_a_failing_policy_shows_in_the_status_the_metrics_and_the_log(mine):
    flags = "--state", ":memory:", "--policy", "mine:broken"
    with ServiceProcess(*flags) as service, http_client(service) as http:
        http.put("/v1/links/x", json={"learner": "custom"})
        for _ in range(100):
            http.post("/v1/links/x/slots", json={"y_p": "ack"})
        http.patch("/v1/links/x", json={"max_pu_loss": 0.2})
        assert "ZeroDivisionError" in http.get("/v1/links/x").json()["status"]["advice"]
        assert 'policy_failures_total{link="x"} 100' in http.get("/metrics").text
    assert "mine.py" in "".join(service.log)


@pytest.mark.parametrize("name", first_is_quick(["mine:absent", "mine", "mine.py:make", "no:make"]))
def test_a_policy_that_cannot_be_loaded_stops_the_start(mine, name):
    done = command("controller", "serve", "--port", 0, "--state", ":memory:", "--policy", name)
    assert done.returncode == 2 and done.stderr.startswith("error: --policy")


@pytest.mark.slow
def test_seeds_give_a_mean_with_an_interval_and_the_inputs(mine):
    flags = "run", "--policy", "mine:make", "--slots", 1000, "--doppler", 5, "--json"
    several = json.loads(command("sim_client", *flags, "--seeds", 3).stdout)
    last = json.loads(command("sim_client", *flags, "--seed", 2).stdout)
    goodputs = [each["su_throughput"] for each in several["runs"]]
    assert goodputs[2] == last["su_throughput"] and several["inputs"]["doppler"] == 5
    assert several["su_throughput"] == pytest.approx(np.mean(goodputs))
    margin = 4.303 * np.std(goodputs, ddof=1) / 3**0.5  # Student's t for 95%
    assert several["su_throughput_margin"] == pytest.approx(margin, rel=1e-3)
