"""Each step of the guard's argument by itself, beside PUs that are scripted here."""

from collections import Counter
from dataclasses import replace
from itertools import groupby
from random import Random
from statistics import fmean

import numpy as np
import pytest

from controller import Link, LinkConfig
from controller.core.guard.account import Books
from controller.core.guard.direct_loss import direct_loss
from controller.core.guard.switchback import Cycle
from controller.core.guard.terms import quote_for
from controller.core.guard.timetable import place_of
from controller.wire.settings import settings_of
from sim_client.scenario import describe
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from tests.helpers import ALWAYS, WORLDS, Recorder, first_is_quick, state_of, step, world_at


def greedy(**settings):
    return Link(LinkConfig(learner="custom", seed=0, **{"pu_rate": 1} | settings), lambda view: 1.0)


class Frail:
    """A PU that always gets through alone, and never under the SU. So each send is one loss."""

    def __init__(self, link):
        self.link = link
        self.sent = False

    def play(self, slots, **report):
        sends = []
        for _ in range(slots):
            sends.append(self.sent)
            self.sent = step(self.link, "nack" if self.sent else "ack", 2, **report).a_s
        return sends

    def change(self, **settings):
        given = self.link.config.model_dump(exclude={"nu", "rate", "max_pu_failures"})
        self.link.reconfigure(LinkConfig(**given | settings))


@pytest.mark.parametrize("predicted", [0.0, 0.5, 3.0])
def test_the_direct_loss_is_unbiased_whatever_is_predicted(predicted):
    """The chance depends on whether the try would arrive, which the prediction does not know."""
    rng = Random(0)
    estimate = truth = 0.0
    for _ in range(40_000):
        alone = float(rng.random() < 0.6)
        chance = 0.8 if alone else 0.1
        sent = rng.random() < chance
        got = 0.0 if sent else alone
        truth += alone - got
        estimate += direct_loss(got=got, predicted=predicted, was_ordered=sent, chance=chance)
    assert estimate == pytest.approx(truth, rel=0.06)


@pytest.mark.parametrize("budget", [0.02, 0.3])
def test_it_holds_a_sender_that_always_wants_to_send(budget):
    pu = Frail(greedy(max_pu_loss=budget))
    sends = pu.play(24_000)
    assert fmean(sends[:20_000]) == pytest.approx(budget, rel=0.05)
    assert all(sum(sends[:slots]) <= budget * slots + 1 for slots in (100, 1000, 10_000))
    assert fmean(sends[21_000:]) == pytest.approx(budget, rel=0.05)
    assert pu.link.pu_loss == pytest.approx(fmean(sends[-20_000:]), rel=0.05)


def test_the_coin_holds_back_more_where_the_budget_is_smaller():
    def most(budget):
        link = greedy(max_pu_loss=budget, pu_rate=None)
        simulate(world_at(10), link, 4000, seed=0)
        return state_of(link).guard.budget.highest_chance

    assert 0.5 <= most(0.03) < most(0.3) <= 0.98


def test_the_error_that_is_shown_is_the_spread_of_the_direct_estimate():
    deviations = []
    for seed in range(16):
        link = Link(
            LinkConfig(learner="custom", max_pu_loss=0.3, pu_rate=1, seed=seed), lambda view: 1.0
        )
        rng = Random(seed)
        sent = False
        alone = lost = 0
        for _ in range(600):
            would_arrive = rng.random() < 0.5
            alone += would_arrive
            lost += would_arrive and sent
            sent = step(link, "ack" if would_arrive and not sent else "nack", 2).a_s
        deviations.append((link.pu_loss - lost / alone) / link.pu_loss_error)
    assert 0.4 < np.std(deviations) < 1.3


def test_a_transmission_whose_report_is_lost_is_charged_in_full():
    link = Link(LinkConfig(**ALWAYS))
    assert step(link, "ack", 2, slot=0, pu_rate=3).a_s
    step(link, "idle", 7, slot=5)
    assert state_of(link).guard.account.total.direct == 3


def test_an_order_that_came_late_is_booked_as_the_coin_fell():
    """Else it would pass for a slot that the coin held back, and count many times."""
    link = greedy(max_pu_loss=0.3)
    rng = Random(0)
    for _ in range(8000):
        step(link, "ack" if rng.random() < 0.7 else "nack", 7, a_s=0)
    assert abs(state_of(link).guard.account.total.loss().value) < 0.15


def test_a_root_that_is_resent_without_data_keeps_its_chance():
    link = greedy()
    while not step(link, "ack", 7).a_s:
        pass
    decisions = []
    for _ in range(30):
        decisions.append((step(link, "ack", 7, has_data=False), link.core.receipt().chance))
    assert any(decision.retransmission for decision, _ in decisions)
    assert all(chance > 0 for decision, chance in decisions if decision.a_s)
    assert all(chance == 0 for decision, chance in decisions if decision.idle_reason == "no_data")


def test_a_debt_outlasts_every_change_of_settings():
    pu = Frail(greedy())
    pu.play(500)
    pu.change(**ALWAYS)
    pu.play(200)
    sends = []
    for changes in ({"max_pu_loss": 0.05}, {"max_pu_loss": 0.1}, {"window_s": 3}, {"seed": 5}):
        pu.change(learner="adaptive", **changes)
        pu.change(learner="custom")
        sends += pu.play(300)
    assert sum(sends) <= 1 and sum(pu.play(1500)) > 10


def test_savings_are_not_spent_in_one_burst():
    pu = Frail(greedy(max_pu_failures=1000))
    pu.play(20_000, has_data=False)
    sends = pu.play(12_000)
    assert fmean(sends[:4000]) > 0.15
    assert all(sum(sends[:slots]) < 0.2 * slots + 120 for slots in (500, 2000))
    assert sum(sends) < 0.1 * 12_000 + 0.45 * 2000


@pytest.mark.parametrize("event", ["silence", "higher budget", "turn"])
def test_savings_go_at_a_silence_or_a_change(event):
    pu = Frail(greedy())
    pu.play(5000, has_data=False)
    assert state_of(pu.link).guard.budget.average.level > 100
    if event == "silence":
        state_of(pu.link).silenced = True
        pu.play(3000)
        state_of(pu.link).silenced = False
    else:
        pu.change(**{"max_pu_loss": 0.15} if event == "higher budget" else {"turn": [1, 1]})
    assert fmean(pu.play(2000)) < 1.15 * pu.link.config.max_pu_loss


def test_a_budget_of_one_holds_back_nothing():
    link = greedy(max_pu_loss=1)
    assert all(step(link, "ack", 2, pu_rate=1 + slot % 2).a_s for slot in range(12_000))


def test_a_quote_and_a_bid_change_nothing():
    world = WORLDS["CQI, 5 Hz"]
    link = Link(learner_config(world, "adaptive", 0.3, 0))
    simulate(world, link, 3000, seed=0)
    state = state_of(link)
    settings = settings_of(link.config)
    before = link.core.dump()
    for lane in state.chains:
        quote = quote_for(
            state.guard,
            3000,
            notice="untold",
            attempt=1,
            granted=None,
            hold=None,
            settings=settings,
        )
        bid = state.learner.bid(lane.graph, quote, settings)
        assert state.learner.offer(lane.graph, bid, None)[0] > 0 and quote.block == "open"
    assert link.core.dump() == before


@pytest.mark.parametrize("cost", [0.4, 30.0])
def test_the_account_finds_the_lasting_cost_and_knows_its_error(cost):
    rng = np.random.default_rng(0)
    deviations = []
    for _ in range(200):
        books = Books(got=40 * 4000)
        for exposure in rng.uniform(10, 50, 40):
            exposed, control = rng.normal([3000 - cost * exposure, 1000], [100, 60])
            books.add_cycle(Cycle(3000, exposed, 1000, control, exposure))
        estimate = books.lasting_cost()
        deviations.append((estimate.value - cost) / estimate.error)
    assert abs(fmean(deviations)) < 0.6 and 0.7 < np.std(deviations) < 1.2
    books.exposure = books.sum_e
    lost = cost * books.exposure
    assert abs(books.loss().value - lost / (books.got + lost)) < 3 * books.loss().error


class Grudging:
    """Each transmission costs it nothing at once, and its whole rate for the next few slots."""

    def __init__(self, link, grudge):
        self.link = link
        self.grudge = grudge
        self.left = 0

    def play(self, slots, **report):
        lost = 0
        for _ in range(slots):
            lost += self.left > 0
            decision = step(self.link, "ack", 2, pu_rate=1e-3 if self.left else 1, **report)
            self.left = self.grudge if decision.a_s else max(self.left - 1, 0)
        return lost / slots


def test_a_loss_that_no_ack_shows_is_measured_shown_and_kept():
    pu = Grudging(greedy(pu_recovery_s=0.05), grudge=10)
    loss = pu.play(20_000)
    assert 0.07 < loss < 0.115 and pu.link.pu_loss == pytest.approx(loss, abs=0.015)


def test_a_direct_loss_is_not_charged_again_as_a_lasting_one():
    pu = Frail(greedy(pu_recovery_s=0.05))
    pu.play(1, pu_rate=1.001)
    assert fmean(pu.play(12_000, pu_rate=1)) > 0.085
    assert abs(state_of(pu.link).guard.account.total.lasting_cost().value) < 0.2


def test_nor_is_what_another_link_spoils_in_its_own_turns():
    link = greedy(pu_recovery_s=0.1, turn=[1, 2])
    for slot in range(6000):
        place = place_of(slot, settings_of(link.config))
        is_spoilt = place.block == "open" and not place.is_our_turn
        step(link, "nack" if is_spoilt else "ack", 2, pu_rate=1 if slot else 1.001)
    books = state_of(link).guard.account.total
    assert books.cycles > 10 and abs(books.measured_cost().value) < 0.1


def test_a_pu_that_suddenly_loses_more_is_repaid_at_once():
    pu = Grudging(greedy(pu_recovery_s=0.05), grudge=0)
    step(pu.link, "ack", 2, pu_rate=2)
    assert pu.play(10_000) == 0
    pu.grudge = 10
    assert pu.play(8000) < 0.17


def test_the_upper_bound_is_charged_where_the_measure_is_noisy():
    world = describe(pu="adaptive", doppler=1).world
    link = greedy(pu_recovery_s=0.2, arq_deadline=4)
    simulate(world, link, 12_000, seed=0)
    books = state_of(link).guard.account.total
    cost = books.lasting_cost()
    assert books.charged > (max(cost.value, 0) + 0.5 * cost.error) * books.exposure > 0


@pytest.mark.parametrize(("slot_ms", "recovery_s"), [(0.125, 0.1), (1, 0.5), (20, 5), (4000, 5)])
def test_a_quiet_period_lasts_two_recoveries_at_any_slot_length(slot_ms, recovery_s):
    link = Link(LinkConfig(slot_ms=slot_ms, pu_recovery_s=recovery_s, seed=0))
    block = int(np.ceil(1000 * recovery_s / slot_ms))
    decisions = [step(link, "ack", 7, pu_rate=1 + slot % 2) for slot in range(14 * block)]
    runs = groupby(decision.idle_reason == "resting" for decision in decisions)
    assert [len(list(run)) for rests, run in runs if rests][:2] == [2 * block] * 2


def test_resyncs_cut_no_quiet_period_short():
    link = Link(LinkConfig(pu_recovery_s=0.1))
    reasons = Counter()
    for _ in range(128):  # a round of sixteen cycles
        link.resync()
        reasons.update(step(link, "ack", 7, pu_rate=1 + t % 2).idle_reason for t in range(50))
    assert reasons["resting"] == 3200


@pytest.mark.parametrize(
    ("settings", "reports", "rests"),
    [
        ({}, [("ack", 1), ("nack", 1)], False),
        ({}, [("ack", 1), ("ack", 1.001)], True),
        ({}, [("ack", 1), ("idle", None)], True),
        ({}, [("idle", None)], False),
        ({"pu_recovery_s": 0}, [("ack", 1), ("idle", None), ("ack", 2)], False),
    ],
)
def test_quiet_periods_follow_a_pause_or_a_change_of_rate(settings, reports, rests):
    link = Link(LinkConfig(**{"pu_recovery_s": 0.05, "seed": 0} | settings))
    said = {step(link, y_p, 7, pu_rate=rate).idle_reason for y_p, rate in reports * 400}
    assert ("resting" in said) == rests


def test_they_end_once_the_pu_is_steady_again():
    link = Link(LinkConfig(slot_ms=20, pu_recovery_s=1, seed=0))
    said = [step(link, "ack", 7, pu_rate=2 if t else 1).idle_reason for t in range(2500)]
    assert "resting" in said[800:1000] and "resting" not in said[1100:]


def test_but_not_before_two_cycles_however_long_those_are():
    link = Link(LinkConfig(slot_ms=100, pu_recovery_s=30, seed=0))
    said = [step(link, "ack", 7, pu_rate=2 if t else 1).idle_reason for t in range(3600)]
    assert "resting" in said[1800:2400] and "resting" not in said[2410:]


def test_a_recovery_that_was_mistaken_for_milliseconds_is_forgotten_once_it_is_corrected():
    link = Link(LinkConfig(pu_recovery_s=500, slot_ms=20, seed=0))
    for rate in (1, 2, 2):
        step(link, "ack", 7, pu_rate=rate)
    link.reconfigure(LinkConfig(pu_recovery_s=0.5, slot_ms=20))
    said = [step(link, "ack", 7, pu_rate=2).idle_reason for _ in range(2000)]
    assert "resting" in said[:1000] and "resting" not in said[1010:]


def sparse_phone(slots):
    """It uses 7% of the slots, in bursts, at rates that wander."""
    rng = Random(0)
    is_on, rate, rates = False, 2.0, []
    for _ in range(slots):
        is_on = rng.random() < (0.9 if is_on else 0.0075)
        rate = rng.choice([0.25, 1, 1.5, 2, 3]) if rng.random() < 0.3 else rate
        rates.append(rate if is_on else 0.0)
    return tuple(rates)


def test_slots_without_a_grant_are_used_even_in_quiet_periods():
    world = replace(beside("nr", world_at(2)), pu_traffic=sparse_phone(8000))
    run = Recorder(Link(learner_config(world, "adaptive", 0.1, 0, pu_recovery_s=1)))
    simulate(world, run, 8000, seed=0)
    pairs = zip(run.reports, run.decisions, strict=True)
    assert fmean(decision.a_s for report, decision in pairs if report.grant is False) > 0.95
    assert "resting" in {decision.idle_reason for decision in run.decisions}


@pytest.mark.parametrize("every", first_is_quick([3, 300]))
def test_but_not_once_the_pu_has_sent_in_one(every):
    link = greedy(harq_processes=4, pu_recovery_s=0)
    sent, hits = 0, []
    for slot in range(100 * every):
        is_busy = slot % every == 0
        hits += [sent] if is_busy else []
        sent = step(link, ("nack" if sent else "ack") if is_busy else "idle", 2, grant=False).a_s
    assert fmean(hits) < 0.15
