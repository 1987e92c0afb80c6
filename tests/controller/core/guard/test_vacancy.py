"""Frames and absences, beside PUs that are scripted here."""

from itertools import groupby
from random import Random
from statistics import fmean

import pytest

from controller import Link, LinkConfig
from tests.helpers import ALWAYS, state_of, step


class Air:
    """The PU gets through alone, and never under the SU, which always wishes to send."""

    def __init__(self, **settings):
        config = LinkConfig(learner="custom", seed=0, pu_rate=1, **settings)
        self.link = Link(config, lambda view: 1.0)
        self.orders = [0] * config.lanes
        self.slot = 0

    def play(self, slots, is_busy):
        """For each slot, whether the SU sent and whether the PU did."""
        played = []
        for _ in range(slots):
            sent = self.orders.pop(0)
            busy = is_busy(self.slot)
            y_p = "idle" if not busy else "nack" if sent else "ack"
            self.orders.append(step(self.link, y_p, 2).a_s)
            played.append((sent, busy))
            self.slot += 1
        return played


def on_air(played):
    return fmean(sent for sent, _ in played)


def hits(played):
    return sum(sent and busy for sent, busy in played)


@pytest.mark.parametrize(
    ("frame", "used"), [(2, {1}), (10, {3, 4, 9}), (24, {0, 12}), (160, {7, 100, 101})]
)
@pytest.mark.parametrize("lanes", [1, 4])
def test_a_frame_is_learned_and_its_empty_slots_are_used_in_quiet_periods_too(frame, used, lanes):
    air = Air(lanes=lanes)
    air.play(30_000, lambda slot: slot % frame in used)
    played = air.play(30_000, lambda slot: slot % frame in used)
    least = 0.85 if lanes == 1 else 0.65  # then it takes longer to see that the PU does not defer
    assert fmean(sent for sent, busy in played if not busy) > least
    assert hits(played) <= 0.1 * sum(busy for _, busy in played)


def test_a_frame_that_changes_is_unlearned_at_the_first_try_in_a_free_slot():
    air = Air()
    assert on_air(air.play(20_000, lambda slot: slot % 5 == 0)[-1000:]) > 0.7
    played = air.play(900, lambda slot: slot % 5 == 2)
    assert played[2] == (1, True) and hits(played) < 10


def test_no_frame_is_seen_in_random_traffic():
    rng = Random(0)
    for share in (0.01, 0.1, 0.5):
        air = Air()
        for _ in range(20):
            air.play(1000, lambda slot, share=share: rng.random() < share)
            assert state_of(air.link).guard.vacancy.frame.is_used == [True]


def test_a_pu_that_breaks_each_frame_once_it_is_believed_still_keeps_its_budget():
    air = Air()
    frame = state_of(air.link).guard.vacancy.frame
    played = air.play(40_000, lambda slot: slot % 5 == 0 or frame.is_empty(slot))
    assert 0 < hits(played) < 0.1 * sum(busy for _, busy in played)


def test_soon_after_the_pu_leaves_the_su_is_on_air_whatever_its_debt():
    air = Air()
    config = air.link.config
    air.link.reconfigure(LinkConfig(**ALWAYS, pu_rate=1))
    air.play(5000, lambda slot: True)
    air.link.reconfigure(config)
    assert on_air(air.play(2000, lambda slot: True)) < 0.01
    assert on_air(air.play(30_000, lambda slot: False)) > 0.75
    assert hits(air.play(2000, lambda slot: True)) <= 1  # and the debt still stands


def test_with_no_pu_at_all_the_su_sends_freely_but_leaves_gaps():
    played = Air().play(20_000, lambda slot: False)
    assert on_air(played) > 0.9
    stretches = [(sent, len(list(run))) for (sent, _), run in groupby(played)]
    assert sum(length >= 24 for sent, length in stretches if not sent) == 40
