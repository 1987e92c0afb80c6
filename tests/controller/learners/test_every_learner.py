import math

import pytest

from controller import Link
from controller.learners import LEARNERS
from sim_client.schemes.setups import learner_config
from tests.helpers import recorded_run, step, world_at

pytestmark = pytest.mark.parametrize("learner", LEARNERS)


def link_for(learner, budget=0.1, seed=1, **settings):
    return Link(learner_config(world_at(2), learner, budget, seed, **settings))


def test_the_seed_decides_the_decisions(learner):
    first, again, other = (recorded_run(link_for(learner, seed=s), 2000) for s in (1, 1, 2))
    assert first.decisions == again.decisions != other.decisions


def test_a_budget_of_zero_never_transmits(learner):
    link = recorded_run(link_for(learner), 500).controller
    link.reconfigure(link.config.model_copy(update={"max_pu_loss": 0}))
    assert not any(step(link, y_p, 3).a_s for y_p in ["ack", "nack", "idle"] * 200)


def test_only_rates_from_the_table_are_sent(learner):
    rates = [1.0, 2.5, 3.5, 6.0]
    run = recorded_run(link_for(learner, rates=rates, rate=2.5), 3000)
    sent = {decision.rate for decision in run.decisions if decision.a_s}
    assert sent and sent <= set(rates)


@pytest.mark.parametrize("snr_db", [-1e308, -400, 60, 400, 1e308])
def test_any_snr_is_survived(learner, snr_db):
    link = link_for(learner, budget=1)
    decisions = [step(link, y_p, 3, snr_db=snr_db) for y_p in ["nack", "ack"] * 100]
    assert any(decision.a_s for decision in decisions)
    assert all(math.isfinite(decision.r_s) for decision in decisions)


def test_a_missing_snr_leaves_the_rate_alone(learner):
    link = recorded_run(link_for(learner), 1000).controller
    rate = link.r_s
    assert {step(link, "nack", 3, snr=snr).r_s for snr in [None, math.nan, math.inf] * 9} == {rate}
