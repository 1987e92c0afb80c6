"""Short single runs, so the bounds are wider than the scorecard's."""

from dataclasses import replace
from statistics import fmean, pstdev

import pytest

from controller import Link, LinkConfig
from sim_client.experiments.worlds import CQI, RATES
from sim_client.scenario import describe
from sim_client.schemes.baselines import play
from sim_client.schemes.clairvoyant import clairvoyant_goodput
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from sim_client.world.flaws import IDEAL
from tests.helpers import WORLDS, Altered, Recorder, recorded_run, step, world_at

WALK = WORLDS["fixed rate, 5 Hz"]


def score(world, slots, seed, budget=0.1):
    return play("adaptive", world, budget, slots, seed, rates=RATES)


@pytest.mark.slow
def test_the_past_is_worth_three_times_the_nu_policy_but_less_than_foresight():
    blind = play("fixed", WALK, 0.1, 30_000, 0, nu=1.06, rate=2.5)
    learned = score(WALK, 30_000, seed=0)
    assert blind.pu_loss > 0.085 and learned.pu_loss < 0.115
    assert (
        3 * blind.su_throughput
        < learned.su_throughput
        < clairvoyant_goodput(WALK, RATES, 0.1, 10_000)
    )
    assert (
        learned.su_throughput
        > 0.95 * score(replace(WALK, buffer_size=0), 30_000, seed=0).su_throughput
    )


@pytest.mark.slow
def test_the_budget_holds_in_a_world_that_nothing_was_tuned_on():
    world = world_at(1.3, doppler=17, lanes=3, bands=2, shadowing_db=3)
    assert 0.02 < score(world, 40_000, seed=5, budget=0.04).pu_loss < 0.046


@pytest.mark.slow
def test_a_pu_that_adapts_slowly_keeps_its_budget():
    result = score(describe(**CQI, pu_step_db=0.002).world, 600_000, seed=0)
    assert result.pu_loss < 0.12 and result.su_throughput > 0.15


@pytest.mark.slow
def test_nu_is_what_the_link_does_and_r_s_settles_while_each_packet_follows_the_fade():
    link, shown = Link(learner_config(WALK, "adaptive", 0.1, 0)), []
    run = Recorder(link)
    simulate(WALK, run, 30_000, 0, on_progress=lambda _: shown.append((link.nu, link.r_s)))
    late, (nus, rates) = run.decisions[10_000:], zip(*shown[167:], strict=True)
    known = fmean(d.a_s for d in late if d.state == "known")
    untied = fmean(d.a_s for d in late if d.state == "unknown" and not d.waiting)
    assert fmean(nus) == pytest.approx(known + untied, abs=0.08)
    new = [d for d in late if d.a_s and not d.retransmission]
    assert all(d.rate == d.r_s for d in new)
    assert pstdev(rates) < 0.3 * pstdev(d.rate for d in new)


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "nu"), [(0.05, 0.72), (0.3, 1.25)])
def test_in_the_papers_world_it_is_the_nu_policy(budget, nu):
    late = recorded_run(Link(LinkConfig(max_pu_loss=budget, seed=0)), 25_000).decisions[5000:]
    for state, waits, chance in [("known", 0, min(nu, 1)), ("unknown", 0, max(nu - 1, 0))]:
        sends = [d.a_s for d in late if (d.state, d.waiting) == (state, waits)]
        assert fmean(sends) == pytest.approx(chance, abs=0.08)
    tied = [d.a_s for d in late if d.waiting or d.state == "mutual"]
    assert fmean(tied) > 0.9 if nu > 1 else len(tied) < 50


@pytest.mark.slow
def test_an_empty_channel_is_used_and_a_pu_that_wakes_there_is_protected():
    link = Altered(Link(LinkConfig(seed=0)), slot=None, a_s=None)
    empty = replace(WALK, pu_traffic=(0.0,), flaws=IDEAL)
    assert simulate(empty, link, 20_000, seed=0).sends > 16_000
    link.link.resync()
    assert simulate(beside("sensing", world_at(2)), link, 60_000, seed=1).pu_loss < 0.115


def test_each_idle_decision_says_why():
    link = Link(LinkConfig(seed=0))
    decisions = recorded_run(link, 2000, distance=10).decisions
    assert all((d.idle_reason is None) == d.a_s for d in decisions)
    assert {d.idle_reason for d in decisions} - {"budget"} == {None, "policy", "listening"}
    link = Link(LinkConfig(seed=0, pu_recovery_s=0.005, pu_rate=1))
    assert step(link, "ack", has_data=False).idle_reason == "no_data"
    assert [step(link, "unknown") for _ in range(8)][-1].idle_reason == "no_feedback"
    assert "resting" in [step(link, "idle").idle_reason for _ in range(20)]
    link.reconfigure(LinkConfig(max_pu_loss=0))
    assert step(link, "ack").idle_reason == "silenced"
