import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller import Link, Report
from sim_client.scenario import LEARNERS
from sim_client.schemes.setups import learner_config
from tests.helpers import recorded_run, step, world_at

pytestmark = pytest.mark.parametrize("learner", LEARNERS)


def link_for(learner, budget=0.1, seed=1, **settings):
    policy = (lambda view: view.rate) if learner == "custom" else None
    return Link(learner_config(world_at(2), learner, budget, seed, **settings), policy=policy)


def test_the_seed_decides_the_decisions(learner):
    first, again, other = (recorded_run(link_for(learner, seed=s), 2000) for s in (1, 1, 2))
    assert first.decisions == again.decisions != other.decisions


def test_a_budget_of_zero_never_transmits(learner):
    link = recorded_run(link_for(learner), 500).controller
    link.reconfigure(link.config.model_copy(update={"max_pu_loss": 0}))
    assert not any(step(link, y_p, 3).a_s for y_p in ["ack", "nack", "idle"] * 200)


@pytest.mark.parametrize("rates", [[1.0, 2.5, 3.5, 6.0], [1e-9, 2.5]])
def test_only_rates_from_the_table_are_sent(learner, rates):
    run = recorded_run(link_for(learner, rates=rates, rate=2.5), 3000)
    sent = {decision.rate for decision in run.decisions if decision.a_s}
    assert sent and sent <= set(rates)
    link = link_for(learner, budget=1, rates=rates, rate=2.5)
    weak = [step(link, "ack", 2 + slot % 2 * 5, snr=(1 + slot % 2) * 1e-7) for slot in range(300)]
    assert {decision.rate for decision in weak if decision.a_s} <= set(rates)


def test_nothing_is_sent_at_a_rate_of_zero(learner):
    decisions = recorded_run(link_for(learner), 300).decisions
    assert min(decision.rate for decision in decisions if decision.a_s) > 0


@pytest.mark.parametrize("snr_db", [-1e308, -400, 60, 400, 1e308])
def test_any_snr_is_survived(learner, snr_db):
    link = link_for(learner, budget=1)
    decisions = [step(link, y_p, 3, snr_db=snr_db) for y_p in ["nack", "ack"] * 100]
    assert any(decision.a_s for decision in decisions)
    assert all(math.isfinite(decision.r_s) for decision in decisions)


def anything_from(low, high, *edges):
    return st.none() | st.sampled_from([low, high, *edges]) | st.floats(low, high)


FIELDS = st.fixed_dictionaries(
    {
        "y_p": st.sampled_from(["ack", "nack", "idle", "unknown"]),
        "y_s": st.none() | st.integers(1, 7),
        "snr_db": anything_from(-1e308, 1e308, -64, 0, 20, 300, math.nan),
        "pu_snr": anything_from(0, 1e308, 5e-324, 1, 100, math.inf),
        "pu_rate": anything_from(0, 64, 5e-324, 3),
        "pu_received": st.none() | st.booleans(),
        "has_data": st.none() | st.booleans(),
    }
)
# Each report is held for a run of slots, after a jump of the slot number.
RUNS = st.tuples(
    FIELDS,
    st.sampled_from([1, 3, 40, 300]),
    st.sampled_from([0, 0, 0, 1, 9, 10**9]),
    st.sampled_from([None, "none", "last", "all"]),
)


def snr_run(snr_db, slots):
    return {"y_p": "ack", "y_s": 2, "snr_db": snr_db}, slots, 0, None


@pytest.mark.slow
@given(
    runs=st.lists(RUNS, max_size=8),
    lanes=st.sampled_from([1, 3]),
    rates=st.sampled_from([None, [2.5], [1e-9, 2.5, 64]]),
)
@example(runs=[snr_run(20, 1), snr_run(-64, 3)], lanes=1, rates=None)
@example(runs=[snr_run(20, 40), snr_run(-64, 300)], lanes=1, rates=None)
@settings(max_examples=60)
def test_no_sequence_of_valid_reports_raises(learner, runs, lanes, rates):
    link = link_for(learner, budget=0.9, lanes=lanes, rates=rates, rate=2.5)
    slot, last, open_labels = 0, 0, set()
    for fields, length, jump, verdict in runs:
        slot += jump
        for _ in range(length):
            received = {None: None, "none": [], "last": [last], "all": sorted(open_labels)}[verdict]
            decision = link.step(Report(slot=slot, received=received, **fields))
            for label in decision.decoded + decision.dropped:
                open_labels.remove(label)
            open_labels |= {decision.label} - {0}
            slot, last = slot + 1, decision.label
            assert 0 <= decision.nu <= 2 and 0 <= decision.r_s < math.inf
            assert link.pu_loss is None or math.isfinite(link.pu_loss)
    assert sorted(link.resync()) == sorted(open_labels)
