import math
from statistics import fmean

import pytest

from controller import Link, LinkConfig
from sim_client.runs import figures_of
from sim_client.scenario import describe
from sim_client.schemes.setups import learner_config
from sim_client.simulation import simulate
from tests.helpers import recorded_run, step, world_at


def is_new(decision):
    return decision.a_s and not decision.retransmission


@pytest.mark.parametrize("schedule", ["constant", "harmonic"])
def test_follows_the_published_updates_step_for_step(schedule):
    config = learner_config(world_at(2), "paper", 0.1, 1, step_schedule=schedule, step_size=0.05)
    run = recorded_run(Link(config), 5000)
    assert any(report.a_s for report in run.reports)
    nu = rate = 0.0
    for t, (report, decision) in enumerate(zip(run.reports, run.decisions, strict=True)):
        beta = 0.05 / (t + 1) if schedule == "harmonic" else 0.05
        nu += beta * (config.pu_rate * (report.y_p == "ack") - config.pu_min_throughput)
        nu = min(max(nu, 0), 2)
        if report.a_s:
            rate = max(rate + beta * (report.snr - math.log(2) * rate * 2**rate), 0)
        assert (decision.nu, decision.r_s) == (nu, max(rate, 0.01) if is_new(decision) else rate)


def test_a_missing_snr_leaves_the_rate_alone():
    link = Link(LinkConfig(learner="paper", pu_rate=3, pu_min_throughput=1))
    for _ in range(50):
        step(link, "ack", 3, snr=20)
    rate = link.r_s
    assert sum(step(link, "nack", 3, snr=snr).a_s for snr in [None, math.nan, math.inf] * 9)
    assert link.r_s == rate


@pytest.mark.slow
def test_behind_the_guard_it_keeps_the_budget_and_nears_the_optimum():
    links = [Link(LinkConfig(learner="paper", seed=seed)) for seed in range(8)]
    results = [simulate(world_at(2), link, 100_000, seed) for seed, link in enumerate(links)]
    assert fmean(each.su_throughput for each in results) > 0.89 * 0.33202
    assert 0.09 < fmean(each.pu_loss for each in results) < 0.103
    assert fmean(link.r_s for link in links) == pytest.approx(3.18, rel=0.1)


def test_behind_the_guard_it_keeps_the_budget_where_as_published_it_does_not():
    flags = {"learner": "paper", "correlation": 0.99, "slots": 30_000}
    assert figures_of(describe(**flags))["pu_loss"] > 0.2
    assert 0.05 < figures_of(describe(**flags, guarded=True))["pu_loss"] < 0.115
