"""Single runs, so the bounds are wider than the scorecard's, which averages over seeds."""

import re
import sys
from dataclasses import replace
from statistics import fmean

import pytest

from controller import Link, LinkConfig
from controller.theory.scenario import Scenario
from sim_client.schemes.baselines import play
from sim_client.schemes.setups import beside, mean_optimum
from sim_client.simulation import link_config, simulate
from sim_client.world.channel import World
from sim_client.world.flaws import ORDINARY
from tests.helpers import Altered, Recorder, first_is_quick, step, world_at


def after(first, second, slots=3000, seed=1):
    """A link that has learned one world, and then meets another."""
    link = Altered(Link(LinkConfig(seed=seed)), slot=None, a_s=None)
    simulate(first, link, 20_000, seed=seed)
    link.link.resync()
    return simulate(second, link, slots, seed=seed + 1)


@pytest.mark.parametrize(
    ("world", "budget", "least"),
    first_is_quick(
        [
            (world_at(1), 0.1, 0.95),
            (world_at(2), 0.1, 0.94),
            (world_at(2), 0.02, 0.9),
            (world_at(3), 0.1, 1.04),
            (world_at(10), 0.1, 0.83),
            (World(Scenario.at_distance(2, 1e4, 1e4)), 0.1, 0.95),
            (world_at(10, moving=True), 0.1, 0.85),
        ]
    ),
)
def test_nears_the_optimum_within_the_budget(world, budget, least):
    """At d = 10 the optimum sends in every slot, which would leave none to measure the loss by."""
    results = [play("adaptive", world, budget, 60_000, seed) for seed in range(3)]
    throughput = fmean(each.su_throughput for each in results)
    assert throughput >= least * mean_optimum(world, budget, 60_000)[0]
    assert fmean(each.pu_loss for each in results) <= 1.05 * budget


@pytest.mark.parametrize(
    "channel",
    [{"correlation": 0.99}, {"correlation": 0.9}, {"rician_k": 10}, {"pu_activity": 0.5}],
)
@pytest.mark.slow
def test_uses_the_budget_on_other_channels(channel):
    assert 0.07 <= play("adaptive", world_at(2, **channel), 0.1, 60_000, seed=0).pu_loss <= 0.108


class UplinkOnly:
    """A link that must order nothing for a downlink slot."""

    def __init__(self, world):
        self.tdd = world.tdd
        self.link = Link(link_config(world, seed=0))

    def step(self, report):
        decision = self.link.step(report)
        assert self.tdd[decision.slot % len(self.tdd)] == "U" or not decision.a_s
        return decision


@pytest.mark.parametrize(
    "tdd", first_is_quick(["DDDSU", "DDSUD", "DSUDD", "SUDDD", "UDDDS", "DSUU", "DDDDDDDSUU"])
)
def test_uses_the_budget_whatever_the_tdd_pattern_and_its_phase(tdd):
    world = beside("nr", world_at(2, tdd=tdd))
    assert 0.06 <= simulate(world, UplinkOnly(world), 20_000, seed=0).pu_loss <= 0.12


@pytest.mark.slow
def test_an_outer_loop_with_tdd_keeps_its_budget_though_it_recovers_by_tries():
    world = replace(beside("adaptive", world_at(2, tdd="DDDSU")), lanes=2, harq_processes=16)
    losses = [simulate(world, UplinkOnly(world), 100_000, seed).pu_loss for seed in range(3)]
    assert 0.003 < fmean(losses) <= 0.11  # a fifth of a recovery is seen, so much goes to caution


@pytest.mark.slow
def test_starts_quickly():
    """No quicker than this, since a new link must earn each loss before it may cause it."""
    results = [play("adaptive", world_at(2), 0.1, 3000, seed) for seed in range(15)]
    assert fmean(r.su_throughput for r in results) >= 0.77 * 0.33202
    assert fmean(r.pu_loss for r in results) <= 0.105


@pytest.mark.slow
def test_counts_interference_even_without_measuring_it():
    links = [Altered(Link(LinkConfig(seed=seed)), pu_snr=None) for seed in range(3)]
    results = [simulate(world_at(3), link, 60_000, seed) for seed, link in enumerate(links)]
    assert fmean(each.su_throughput for each in results) >= 1.04 * 0.28661


@pytest.mark.slow
def test_beats_olla_on_a_changing_channel():
    world = world_at(2).replaying([3, 20, 8, 30, -2, 12] * 10, slots_per_sample=300)
    adaptive, olla = (play(name, world, 0.1, 18_000, 0) for name in ("adaptive", "olla"))
    assert adaptive.su_throughput > olla.su_throughput > 0


@pytest.mark.slow
def test_savings_from_far_away_are_not_spent_in_a_burst():
    """The PU is owed the budget over a link's life, so savings may be spent. Only their pace is
    bounded: twice the budget, and a twentieth of the 1,340 packets that 20,000 tries earn at once.
    """
    runs = [after(world_at(50), world_at(1), slots=1500, seed=seed) for seed in range(4)]
    assert fmean(run.pu_loss for run in runs) <= 0.2 + (1340 / 20 + 5) / 1000


def test_a_long_silence_earns_nothing():
    link = Link(LinkConfig(seed=1))
    assert fmean(step(link, "idle", 2).a_s for _ in range(20_000)) > 0.5
    link.resync()
    assert simulate(world_at(1), link, 1000, seed=1).pu_loss <= 0.12


@pytest.mark.slow
def test_notices_when_the_pu_recovers():
    near = world_at(1)
    out_of_reach = World(replace(near.scenario, pu_snr=0.5))
    assert after(out_of_reach, near).pu_loss <= 0.13


def test_a_tighter_budget_holds_at_once():
    link = Link(LinkConfig(max_pu_loss=0.7, seed=1))
    simulate(world_at(2), link, 5000, seed=1)
    link.resync()
    link.reconfigure(LinkConfig(max_pu_loss=0.02))
    assert simulate(world_at(2), link, 2000, seed=2).pu_loss <= 0.03


@pytest.mark.parametrize(
    "absurd",
    first_is_quick(
        [
            {"snr": sys.float_info.max, "pu_snr": sys.float_info.max},
            {"snr_db": 300},
            {"snr_db": -300},
            {"snr": 0, "pu_rate": 5e-324},
        ]
    ),
)
def test_absurd_samples_leave_no_nan_and_do_not_wreck_the_link(absurd):
    link = Link(LinkConfig(seed=1, max_pu_loss=0.3))
    before = simulate(world_at(2), link, 3000, seed=1).su_throughput
    samples = 0
    for _ in range(1000):  # an SNR counts only where the SU has sent
        if samples < 10:
            samples += step(link, "ack", 3, **absurd).a_s
    assert samples
    assert is_finite(link.core.dump())
    link.resync()
    if "pu_rate" in absurd:  # any change of it brings quiet periods, which must run out first
        simulate(world_at(2), link, 85_000, seed=3)
        link.resync()
    assert simulate(world_at(2), link, 3000, seed=2).su_throughput > 0.4 * before
    assert is_finite(link.core.dump()) and 2 < link.r_s < 5


def test_a_steady_channel_is_used_nearly_to_capacity():
    link, rate, rates = Link(), 0, []
    while len(rates) < 300:
        rate = step(link, "idle", 2 if 0 < rate < 4 else 7, snr=15).rate
        rates += [rate] if rate else []
    assert fmean(rate * (rate < 4) for rate in rates) > 3.5


@pytest.mark.slow
def test_where_fades_do_not_last_it_starts_no_chain_while_it_leaves_known_slots_unused():
    run = Recorder(Link(LinkConfig(max_pu_loss=0.4, seed=1)))
    simulate(world_at(0.5, verdicts=True, flaws=ORDINARY), run, 15_000, seed=1)
    late = run.decisions[5000:]
    assert fmean(each.a_s for each in late if each.state == "known") < 0.98
    assert fmean(each.a_s for each in late if each.state == "unknown" and not each.waiting) < 0.01


def is_finite(tree):
    return not re.search(r"\b(nan|inf)\b", repr(tree))
