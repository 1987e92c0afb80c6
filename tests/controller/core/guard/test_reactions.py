"""Single runs, so the bounds are wider than the scorecard's, which averages over seeds."""

from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from controller import Link, LinkConfig
from sim_client.experiments.legacy_scores import judged
from sim_client.experiments.worlds import LEGACY, VARIED, WALK
from sim_client.runs import figures_of
from sim_client.scenario import describe
from sim_client.schemes.baselines import play
from sim_client.schemes.setups import beside
from sim_client.simulation import simulate
from sim_client.world.kinds import KINDS
from sim_client.world.primary import Twins
from tests.helpers import ALWAYS, Altered, first_is_quick, step, world_at


@pytest.mark.slow
@pytest.mark.parametrize("name", LEGACY | VARIED)
def test_each_kind_of_pu_keeps_its_budget_and_the_loss_shown_covers_the_truth(name):
    figures = judged(describe(**(LEGACY | VARIED)[name] | {"max_pu_loss": 0.2}, slots=50_000))
    assert 0 < figures["pu_loss"] < 0.235 and figures["is_covered"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in LEGACY if "nr" not in name])
def test_each_kind_of_pu_recovers_as_soon_as_the_simulator_says(name):
    world = describe(**LEGACY[name]).world
    recovery, pu = world.recovery_slots, Twins(world, 0)
    fades = enumerate(world.snrs(0))

    def lost(slots, is_open):
        before = np.array([truth.bits for truth in pu.truths()])
        for _, (slot, (*_, snr, sinr)) in zip(range(slots), fades, strict=False):
            pu.play(slot % world.lanes, snr, sinr if is_open and slot % 97 < 15 else None)
        return np.array([truth.bits for truth in pu.truths()]) - before

    block, exposed, control = recovery or 500, 0, 0
    for _ in range(200_000 // (4 * block)):
        exposed += lost(2 * block, True)
        lost(recovery, False)
        control += lost(block, False)
    assert 1 - control[0] / control[1] < 0.25 * (1 - exposed[0] / exposed[1])


def test_a_link_can_be_told_the_recovery_of_the_slowest_pu():
    assert describe(pu="srsenb", pu_step_db=1e-6).config().pu_recovery_s == 3600


def test_srsenbs_loop_settles_where_the_real_one_does():
    world = describe(**WALK, pu="srsenb").world
    pu, offsets = Twins(world, 0), []
    for slot, (*_, snr, _) in zip(range(40_000), world.snrs(0), strict=False):
        pu.play(slot % 8, snr, None)
        offsets.append(pu.real.user.offset_db)
    truth = pu.real.truth
    assert 1.5 < fmean(offsets[15_000:]) < 2.5 and 0.04 < 1 - truth.acks / truth.tries < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("name", ["`voice`, 5 Hz", "`voice-frames`, 5 Hz"])
def test_the_pauses_of_voice_are_used(name):
    def in_pauses():
        pause = 0

        def policy(view):
            nonlocal pause
            pause = pause + 1 if view.report.y_p == "idle" else 0
            is_free = pause < 3 if "frames" in name else pause > 0
            return view.rate if is_free else None

        return policy

    offered = figures_of(describe(**LEGACY[name], slots=30_000, max_pu_loss=1, policy=in_pauses))
    ours = figures_of(describe(**LEGACY[name], slots=30_000))
    print(name, ours["su_throughput"], offered["su_throughput"])
    assert ours["su_throughput"] > 0.6 * offered["su_throughput"] > 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_a_twin_is_the_pu_without_an_su(kind):
    result = play("adaptive", beside(kind, world_at(2)), 0, 2000, seed=0)
    assert result.pu_loss == 0 and result.points[-1].pu_bits > 0


@pytest.mark.slow
def test_the_pauses_of_a_pu_that_does_not_react_are_used():
    results = [play("adaptive", world_at(2, pu_activity=0.5), 0.1, 50_000, s) for s in range(3)]
    assert min(each.su_throughput for each in results) > 0.7
    assert fmean(each.pu_loss for each in results) < 0.105


@pytest.mark.slow
def test_the_budget_holds_beside_a_scheduler_with_sparse_grants_and_changing_rates():
    rng = np.random.default_rng(0)
    grants = rng.uniform(0.25, 3.5, 5000) * (rng.random(5000) < 0.2)
    world = replace(world_at(2), pu_traffic=tuple(grants.tolist()), lanes=7, arq_deadline=4)
    assert 0.1 < play("adaptive", world, 0.2, 40_000, seed=0).pu_loss < 0.225


@pytest.mark.parametrize("says", first_is_quick([{"has_data": False}, {"a_s": 0}]))
@pytest.mark.parametrize(("distance", "budget"), first_is_quick([(1, 0.1), (2, 0.3)]))
@pytest.mark.parametrize(("recovery_s", "slots"), [(0, 200), (5, 2000)])
def test_slots_without_data_do_not_wind_nu_up(says, distance, budget, recovery_s, slots):
    """An echo's gaps of 97 slots make the loss uneven, so with those it is taken over more."""
    losses = []
    for seed in range(4):
        link = Link(LinkConfig(max_pu_loss=budget, seed=seed, pu_recovery_s=recovery_s))
        simulate(world_at(distance), link, 2000, seed)
        link.resync()
        simulate(world_at(distance), Altered(link, obeys=False, **says), 3000, seed + 10)
        link.resync()
        losses.append(simulate(world_at(distance), link, slots, seed + 20).pu_loss)
    assert 0.3 * budget < fmean(losses) <= 1.5 * budget


def test_without_data_a_root_is_resent_but_no_label_is_issued():
    link = Link(LinkConfig(**ALWAYS))
    assert step(link, "ack", 7, has_data=False).a_s == 0
    assert step(link, "ack", 7).label == 1
    assert step(link, "ack", 7, has_data=False).label == 1
    assert step(link, "ack", 2, has_data=False).a_s == 0


@pytest.mark.slow
def test_the_easier_repeats_of_harq_are_not_underpriced():
    assert (
        0.035 < play("adaptive", beside("harq", world_at(1)), 0.05, 40_000, seed=3).pu_loss < 0.054
    )
