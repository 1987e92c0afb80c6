"""Single runs, so the bounds are wider than the scorecard's, which averages over seeds."""

from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from controller import Link, LinkConfig
from controller.mean import Mean
from controller.pu.reaction import Reactions
from sim_client.experiments.legacy_scores import score
from sim_client.schemes.baselines import play
from sim_client.schemes.setups import beside
from sim_client.simulation import simulate
from sim_client.world import primary
from tests.helpers import ALWAYS, Altered, first_is_quick, recorded_run, step, world_at


@pytest.mark.parametrize("kind", primary.KINDS)
def test_each_kind_of_pu_keeps_its_budget(kind):
    assert 0.1 < score(beside(kind, world_at(2)), 0.3, 30_000, seed=0).loss < 0.345


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in primary.KINDS if kind != "arq"])
def test_the_budget_holds_in_bits_and_the_loss_shown_is_true(kind):
    slots = 150_000 if kind in ("backoff", "sensing") else 40_000  # their goodput is erratic
    results = [score(beside(kind, world_at(2)), 0.2, slots, seed) for seed in range(3)]
    assert all(0.12 <= result.loss <= 0.225 and result.early_loss <= 0.3 for result in results)
    for result in results:
        assert result.shown_loss == pytest.approx(result.late_loss, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["adaptive", "cqi"])
def test_a_new_link_neither_overspends_nor_shows_too_little(kind):
    results = [score(beside(kind, world_at(2)), 0.2, 20_000, seed) for seed in range(12)]
    assert max(result.loss for result in results) < 0.24
    shown = fmean(result.shown_loss for result in results)
    assert shown > 0.85 * fmean(result.late_loss for result in results)


@pytest.mark.slow
def test_a_pu_that_only_defers_is_protected_too(monkeypatch):
    monkeypatch.setattr(primary.Sensing, "last_window", 4)
    assert 0.1 <= score(beside("sensing", world_at(3)), 0.2, 40_000, seed=1).loss <= 0.23


@pytest.mark.parametrize(("quiet_failures", "is_surcharged"), [(0.0, False), (0.02, True)])
def test_a_pu_that_never_fails_alone_is_not_taken_for_a_slow_loop(quiet_failures, is_surcharged):
    """Such is ns-3's LTE downlink. Here its quiet periods show no shortfall at all."""
    reactions = Reactions(failures=Mean(0.04, 5000), quiet_failures=Mean(quiet_failures, 5000))
    shortfall = reactions.rate.shortfall
    for _ in range(40):
        for slot in range(2000):
            shortfall.count(1.0, is_quiet=slot % 2 == 0)
        shortfall.new_exposure, shortfall.new_charges = 200.0, 200.0 * shortfall.charge
        reactions.end_cycle(links=1, ack_rate=1.0, usual_rate=1.0, weight=1.0)
    assert (shortfall.cost > 1) == is_surcharged


@pytest.mark.parametrize(
    ("ratio", "has_data", "is_cleared"),
    [(1.2, True, True), (1.01, True, False), (1.2, False, False)],
)
def test_a_rate_is_not_cleared_if_it_only_creeps_or_the_su_never_sent(ratio, has_data, is_cleared):
    link = Link(LinkConfig(seed=0))
    for slot in range(3300):
        step(link, "ack", 7, pu_rate=ratio if slot % 2 else 1.0, has_data=has_data)
    assert link.state.guard.reactions.rate.is_suspected != is_cleared


def test_rate_adaptation_is_invisible_without_pu_rate():
    link = Altered(Link(LinkConfig(seed=0, arq_deadline=4)), pu_rate=None)
    assert simulate(beside("adaptive", world_at(2)), link, 8000, seed=0).pu_loss > 0.4


@pytest.mark.parametrize("kind", primary.KINDS)
def test_a_twin_is_the_pu_without_an_su(kind):
    result = play("adaptive", beside(kind, world_at(2)), 0, 2000, seed=0)
    assert result.pu_loss == 0 and result.trace[-1].pu_bits > 0


@pytest.mark.slow
def test_the_pauses_of_a_pu_that_does_not_react_are_used():
    result = play("adaptive", replace(world_at(2), pu_activity=0.5), 0.1, 50_000, seed=0)
    assert result.su_throughput > 0.7 and result.pu_loss < 0.105


@pytest.mark.slow
def test_the_budget_holds_beside_a_scheduler_with_sparse_grants_and_changing_rates():
    rng = np.random.default_rng(0)
    grants = rng.uniform(0.25, 3.5, 5000) * (rng.random(5000) < 0.2)
    world = replace(world_at(2), pu_traffic=tuple(grants.tolist()), lanes=7, arq_deadline=4)
    assert 0.1 < play("adaptive", world, 0.2, 40_000, seed=0).pu_loss < 0.225


@pytest.mark.slow
def test_quiet_periods_end_once_the_pu_is_steady_again():
    link = Link(LinkConfig(seed=0))
    simulate(beside("adaptive", world_at(2)), link, 1000, seed=0)
    link.resync()
    reasons = [decision.idle_reason for decision in recorded_run(link, 32_000).decisions]
    assert "resting" in reasons[:3000] and "resting" not in reasons[21_000:]


@pytest.mark.parametrize("says", first_is_quick([{"has_data": False}, {"a_s": 0}]))
@pytest.mark.parametrize(("distance", "budget"), first_is_quick([(1, 0.1), (2, 0.3)]))
def test_slots_without_data_do_not_wind_nu_up(says, distance, budget):
    losses = []
    for seed in range(4):
        link = Link(LinkConfig(max_pu_loss=budget, seed=seed))
        simulate(world_at(distance), link, 2000, seed)
        link.resync()
        simulate(world_at(distance), Altered(link, obeys=False, **says), 3000, seed + 10)
        link.resync()
        losses.append(simulate(world_at(distance), link, 200, seed + 20).pu_loss)
    assert 0.3 * budget < fmean(losses) <= 1.5 * budget


def test_without_data_a_root_is_resent_but_no_label_is_issued():
    link = Link(LinkConfig(**ALWAYS))
    assert step(link, "ack", 7, has_data=False).a_s == 0
    assert step(link, "ack", 7).label == 1
    assert step(link, "ack", 7, has_data=False).label == 1
    assert step(link, "ack", 2, has_data=False).a_s == 0


@pytest.mark.slow
def test_the_easier_repeats_of_harq_are_not_underpriced():
    assert 0.035 < score(beside("harq", world_at(1)), 0.05, 40_000, seed=3).loss < 0.054
