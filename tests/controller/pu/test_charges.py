"""Each rule by which the guard charges or holds the SU, alone."""

from random import Random

import pytest

from controller import Link, LinkConfig
from controller.chain.observation import Outlook, Try
from controller.pu.guard import Guard
from controller.pu.ledger import Ledger
from controller.pu.timetable import RECOVERY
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
