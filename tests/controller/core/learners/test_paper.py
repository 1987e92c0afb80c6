import math

import pytest

from controller import Link, LinkConfig
from sim_client.schemes.setups import learner_config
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
