"""The guard by itself, and beside PUs that are scripted here."""

from dataclasses import replace
from random import Random
from statistics import fmean

import msgspec
import numpy as np
import pytest

from controller import Link, LinkConfig
from controller.chain.observation import Bid, Try
from controller.pu.guard import Guard
from controller.pu.reaction import Evidence
from controller.pu.shortfall import CAUTION, Shortfall, Tally
from controller.pu.timetable import CYCLE, quiet_of_lone_link
from sim_client.experiments.fading_scores import WORLDS
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from tests.helpers import Recorder, first_is_quick, step, world_at


@pytest.mark.parametrize("budget", [0.02, 0.3])
def test_it_holds_a_sender_that_always_wants_to_send(budget):
    guard, config, rng, lost, alone = Guard(), LinkConfig(max_pu_loss=budget), Random(0), 0, 0
    for slot in range(30_000):
        outlook = guard.look(slot, "untold", False, config)
        outlook.chance, _ = guard.allow(Bid(chance=1.0), outlook, config)
        sent, luck = rng.random() < outlook.chance, rng.random()
        tried = Try("ack" if luck < (0.3 if sent else 0.8) else "nack", sent, outlook)
        guard.on_slot(tried, config)
        guard.on_try(tried, config)
        lost, alone = lost + (sent and 0.3 <= luck < 0.8), alone + (luck < 0.8)
    assert 0.9 * budget < lost / alone < 1.12 * budget
    shown, error = guard.loss()
    assert abs(shown - lost / alone) < 3 * error < 0.4 * budget


def test_to_look_bid_and_offer_changes_nothing():
    world = WORLDS["CQI, 5 Hz"]
    link = Link(learner_config(world, "adaptive", 0.3, 0))
    simulate(world, link, 3000, seed=0)
    state, before = link.state, msgspec.msgpack.encode(link.state)
    for lane in state.lanes:
        outlook = state.guard.look(3000, "untold", False, link.config)
        bid = state.learner.bid(lane.graph, outlook, state.guard)
        assert state.learner.offer(lane.graph, bid, None)[0] > 0 and outlook.reacts
    assert msgspec.msgpack.encode(state) == before


@pytest.mark.parametrize("strength", [0.0, 0.2])
def test_evidence_is_shown_only_where_the_effect_follows_the_cause(strength):
    rng, shown = Random(0), []
    for _ in range(20):
        evidence, cause, drift = Evidence(), 0.0, 0.0
        for _ in range(3000):
            drift = 0.9 * drift + rng.gauss(0, 0.2)  # traffic comes in bursts
            evidence.on_effect(strength * cause + drift)
            cause = rng.gauss(0, 2)
            evidence.trace += cause
        shown.append(evidence.is_shown)
    assert fmean(shown) >= 0.95 if strength else fmean(shown) <= 0.05


@pytest.mark.parametrize("cost", [0.4, 3.0])
def test_a_shortfall_finds_the_cost_and_knows_its_error(cost):
    rng, deviations = np.random.default_rng(0), []
    for _ in range(200):
        shortfall = Shortfall()
        for _ in range(30):
            shortfall.exposed = Tally(float(rng.poisson(1000 - 200 * cost)), 1000)
            shortfall.quiet, shortfall.new_exposure = Tally(float(rng.poisson(2000)), 2000), 200
            shortfall.new_charges = 200 * shortfall.charge
            shortfall.end_cycle(unit=1.0, caution=CAUTION)
        deviations.append((shortfall.cost - cost) / shortfall.error)
    assert abs(fmean(deviations)) < 0.2 and 0.03 < np.std(deviations) < 1.1


def sparse_phone(slots):
    """It uses 7% of the slots, in bursts, at rates that wander."""
    rng, is_on, rate, rates = Random(0), False, 2.0, []
    for _ in range(slots):
        is_on = rng.random() < (0.9 if is_on else 0.0075)
        rate = rng.choice([0.25, 1, 1.5, 2, 3]) if rng.random() < 0.3 else rate
        rates.append(rate if is_on else 0.0)
    return tuple(rates)


def test_slots_without_a_grant_are_used_even_in_quiet_periods():
    world = replace(beside("nr", world_at(2)), pu_traffic=sparse_phone(8000))
    run = Recorder(Link(learner_config(world, "adaptive", 0.1, 0)))
    simulate(world, run, 8000, seed=0)
    pairs = zip(run.reports, run.decisions, strict=True)
    assert fmean(decision.a_s for report, decision in pairs if report.grant is False) > 0.85
    assert "resting" in {decision.idle_reason for decision in run.decisions}


def shunned_slots(seed, cycles, only_after_grants=False):
    """A scheduler grants no slot after one of the SU's. Their share is the PU's loss."""
    link, rng = Link(LinkConfig(harq_processes=4, seed=seed)), Random(seed)
    grant, shunned = False, [False]
    for slot in range(cycles * CYCLE):
        y_p = rng.choice(["ack"] * 9 + ["nack"]) if grant else "idle"
        is_granted = not shunned[-1] and rng.random() < 0.5
        grant = {"process": slot % 4, "new": True} if is_granted else False
        sent = step(link, y_p, 2, grant=grant).a_s
        shunned.append(sent and (is_granted or not only_after_grants))
    return shunned


@pytest.mark.parametrize("seed", first_is_quick([0, 1, 2, 3, 4, 5, 6]))
def test_unless_a_scheduler_shuns_the_slots_after_them(seed):
    shunned = shunned_slots(seed, cycles=10)
    assert fmean(shunned[:300]) > 0.5 and fmean(shunned[2 * CYCLE : 4 * CYCLE]) < 0.15
    assert fmean(shunned[CYCLE:]) < 0.125
    assert max(fmean(shunned[n * CYCLE : (n + 1) * CYCLE]) for n in range(1, 10)) < 0.4


@pytest.mark.slow
def test_a_pu_that_was_cleared_by_mistake_is_caught_and_repaid():
    shunned = shunned_slots(0, cycles=40, only_after_grants=True)
    assert fmean(shunned[CYCLE : 4 * CYCLE]) > 0.2 and fmean(shunned[20 * CYCLE :]) < 0.09


def test_what_is_shown_does_not_lapse_at_the_first_doubt():
    evidence = Evidence(total=20.0, variance=100.0)
    shown = msgspec.structs.replace(evidence, is_shown=True)
    for each in (evidence, shown):
        each.on_effect(0.0)
    assert shown.is_shown and not evidence.is_shown


@pytest.mark.parametrize(
    ("sends", "only_pauses", "fades_last", "quiet"),
    [
        (10, True, True, 3033),
        (400, True, False, 2333),
        (3000, True, False, 1400),
        (3000, False, True, 1400),
        (400, False, False, 1400),
        (900, False, False, 1083),
        (3000, False, False, 700),
    ],
)
def test_a_lone_link_fits_its_quiet_periods_to_its_sending(sends, only_pauses, fades_last, quiet):
    assert quiet_of_lone_link(sends, only_pauses=only_pauses, fades_last=fades_last) == quiet


@pytest.mark.slow
def test_a_pu_whose_rates_do_not_follow_the_su_is_cleared():
    rng = Random(0)
    world = world_at(2, pu_traffic=tuple(rng.choice([1, 2, 3]) for _ in range(30_000)))
    run = Recorder(Link(LinkConfig(seed=0)))
    result = simulate(world, run, 30_000, seed=0)
    assert fmean(d.idle_reason == "resting" for d in run.decisions[5000:]) < 0.1
    assert 0.07 < result.pu_loss < 0.11


@pytest.mark.slow
def test_nu_and_the_rate_settle_beside_a_pu_that_adapts():
    world, shown = WORLDS["CQI, 5 Hz"], []
    link = Link(learner_config(world, "adaptive", 0.1, 0))
    simulate(world, link, 100_000, 0, on_progress=lambda _: shown.append((link.nu, link.r_s)))
    for values in zip(*shown[250:], strict=True):
        assert max(values) - min(values) < 0.2 * max(fmean(values), 1)
