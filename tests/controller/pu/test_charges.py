"""Each rule by which the guard charges or holds the SU, alone."""

from random import Random

import pytest

from controller import Link, LinkConfig
from controller.chain.observation import Outlook, Try
from controller.mean import Mean
from controller.pu.guard import Guard
from controller.pu.ledger import Ledger
from controller.pu.reaction import Reaction, Reactions
from controller.pu.shortfall import Shortfall
from controller.pu.timetable import QUIET, RECOVERY
from tests.helpers import step


def test_idle_slots_correct_a_model_that_is_wrong():
    """It expects 0.5 of an idle SU's slots to be ACKed, where 0.9 are, and 0.5 under the SU."""
    guard, config, rng = Guard(), LinkConfig(), Random(0)
    for _ in range(20_000):
        sent = rng.random() < 0.25
        acked = rng.random() < (0.5 if sent else 0.9)
        guard.on_try(Try("ack" if acked else "nack", sent, Outlook(alone=0.5, chance=0.25)), config)
    assert guard.loss()[0] == pytest.approx(0.25 * 0.4 / 0.9, abs=0.015)


def test_a_transmission_whose_report_is_lost_is_charged():
    link = Link(LinkConfig(learner="fixed", nu=2, rate=1))
    assert step(link, "ack", 2, slot=0).a_s
    expected, books = link.last_ordered.outlook.collision, link.state.guard.ledger.total
    before = books.visible
    step(link, "idle", 7, slot=5)
    assert books.visible - before == pytest.approx(expected) and expected > 0.5


def test_an_hour_of_silence_buys_no_long_burst():
    ledger = Ledger()
    for _ in range(100_000):
        ledger.book(got=1, visible=0, hidden=0, charge=0, budget=0.1)
    assert 20 < ledger.credit < 400  # of the 10,000 packets earned


@pytest.mark.parametrize("change", [{"max_pu_loss": 0.1}, {"turn": [1, 2]}])
def test_savings_go_when_the_budget_falls_or_is_shared(change):
    link = Link(LinkConfig(max_pu_loss=0.3))
    for _ in range(500):
        step(link, "ack", 7, has_data=False)
    assert link.state.guard.ledger.credit > 10
    link.reconfigure(link.config.model_copy(update=change))
    assert link.state.guard.ledger.credit == 0


@pytest.mark.parametrize(("is_shown", "hold"), [(False, None), (True, "resting")])
def test_a_free_slot_in_a_quiet_period_is_held_once_that_is_seen_to_harm(is_shown, hold):
    guard = Guard(is_watched=True, ledger=Ledger(alone=0.5))
    guard.reactions.to_free_slots.is_shown = is_shown
    assert guard.look(RECOVERY, "free", False, LinkConfig(harq_processes=4)).hold == hold


def test_the_loss_shown_values_past_transmissions_at_the_latest_cost():
    guard = Guard()
    guard.model.idle.pooled.count, guard.reactions.rate.is_suspected = 100, True
    for _ in range(100):
        guard.ledger.expose(rate=0.1, pauses=0.0)
        guard.ledger.book(got=1.0, visible=0.0, hidden=0.05, charge=0.05, budget=0.1)
    guard.reactions.rate.shortfall.cost = 10.0
    assert guard.loss()[0] == pytest.approx(0.5)
    guard.reactions.rate.is_suspected = False
    assert guard.loss()[0] == pytest.approx(0.0)


@pytest.mark.parametrize(("cost", "samples"), [(1.0, 1), (3.0, 0)])
def test_the_trial_stands_still_while_the_quiet_periods_show_a_cost(cost, samples):
    reactions = Reactions(rate=Reaction(shortfall=Shortfall(cost=cost, error=2.0, new_exposure=1)))
    reactions.on_rate(Try("ack", True, Outlook()), step=0.2)
    assert reactions.rate.samples == samples


def test_a_burst_is_seldom_broken_once_the_pu_is_proven_to_wait_for_its_end():
    guard, config = Guard(is_watched=True, su_sent=True), LinkConfig()
    guard.activity[guard.look(QUIET, "untold", False, config).pause] = Mean(0.0, count=100)
    on_trial = guard.look(QUIET, "untold", False, config).listening
    guard.reactions.pauses.shortfall.is_proven = True
    assert 0 < guard.look(QUIET, "untold", False, config).listening < on_trial / 3


@pytest.mark.parametrize("is_shown", [False, True])
def test_the_open_slots_are_not_cut_short_before_the_pu_is_seen_to_react(is_shown):
    """Else the SU sends too seldom ever to clear a PU whose traffic merely comes in bursts."""
    guard = Guard(is_watched=True, sending=Mean(0.001, count=1000))
    guard.reactions.pauses.is_suspected = True
    guard.reactions.pauses.evidence.is_shown = is_shown
    guard.on_slot(Try("idle", False, Outlook(period="recovery")), LinkConfig())
    assert (guard.quiet > QUIET) == is_shown
