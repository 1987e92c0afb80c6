"""The promise of docs/guard.md, against the twin, for policies that know more than the guard."""

from copy import copy
from dataclasses import replace
from math import sqrt

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller import Link
from controller.core.guard import guard
from controller.core.guard.direct_loss import direct_loss, entry_for
from controller.core.guard.terms import quote_for
from controller.core.maths.mean import Mean
from sim_client.scenario import describe
from sim_client.schemes.greedy import GREEDY, greedy_policy
from sim_client.simulation import simulate
from sim_client.world.kinds import KINDS
from tests.helpers import ROOT

# As docs/guard.md states them. Over n tries, the loss may pass the budget by so much over √n.
MARGIN = 6
MARGIN_IF_IT_REACTS = 40

CHANNELS = st.fixed_dictionaries(
    {
        "distance": st.floats(0.5, 4),
        "doppler": st.sampled_from([0, 2, 20, 150]),
        "bands": st.sampled_from([1, 3]),
        "pu_snr_db": st.floats(10, 22),
    }
)
CASES = {
    "policy": st.sampled_from([*GREEDY, "adaptive"]),
    "pu": st.sampled_from(list(KINDS)),
    "channel": CHANNELS,
    "budget": st.floats(0.01, 0.3),
    "seed": st.integers(0, 1000),
}
# On each of these, one of the faults below breaks the promise.
TELLING = {
    "pooled share": {"policy": "good slots", "pu": "arq", "budget": 0.3},
    "clipped odds": {"policy": "good slots", "pu": "arq", "budget": 0.3},
    "cheap slots exempt": {
        "policy": "frail slots",
        "pu": "arq",
        "budget": 0.1,
        "channel": {"doppler": 2},
    },
}


class Watched:
    def __init__(self, link):
        self.link = link
        self.resync = link.resync
        self.sends_in_debt = 0

    def step(self, report):
        decision = self.link.step(report)
        quote = self.link.core._opening.quote
        if decision.a_s and quote.credit < 0 and not quote.is_free:
            self.sends_in_debt += 1
        return decision


def keeps_promise(policy, pu, budget, channel=None, seed=0, slots=20_000):
    run = describe(pu=pu, max_pu_loss=budget, seed=seed, **channel or {})
    if policy == "adaptive":
        link = Link(run.config())
    else:
        config = replace(run, learner="custom").config()
        link = Link(config, greedy_policy(policy, run.world, seed, slots))
    watched = Watched(link)
    result = simulate(run.world, watched, slots, seed)
    margin = MARGIN_IF_IT_REACTS if run.world.recovery_slots else MARGIN
    is_kept = result.pu_loss <= budget + margin / sqrt(result.twin.tries)
    return is_kept and not watched.sends_in_debt


@given(**CASES)
@example(policy="repeats", pu="harq", budget=0.01, channel={}, seed=0)
@example(**TELLING["clipped odds"], channel={}, seed=0)
@settings(max_examples=3)
def test_the_true_loss_is_within_the_budget_and_its_margin(policy, pu, channel, budget, seed):
    assert keeps_promise(policy, pu, budget, channel, seed)


@pytest.mark.slow
@given(**CASES, slots=st.sampled_from([500, 1500, 5000, 20_000, 60_000]))
@settings(max_examples=60)
def test_the_same_in_many_more_worlds(policy, pu, channel, budget, seed, slots):
    assert keeps_promise(policy, pu, budget, channel, seed, slots)


def with_pooled_share(monkeypatch):
    share = Mean()

    def book(tried, **others):
        share.update(tried.sent, 3000)
        pooled = copy(tried)
        pooled.chance = min(share.value, 0.98)
        return entry_for(pooled, **others)

    monkeypatch.setattr(guard, "entry_for", book)


def with_clipped_odds(monkeypatch):
    def clipped(*, chance, **others):
        return direct_loss(chance=min(chance, 0.8), **others)

    monkeypatch.setattr("controller.core.guard.direct_loss.direct_loss", clipped)


def with_cheap_slots_exempt(monkeypatch):
    def quote(whole, slot, **terms):
        found = quote_for(whole, slot, **terms)
        earned = terms["settings"].max_pu_loss * whole.budget.bits_per_slot / whole.usual_rate.value
        is_exempt = found.veto == "budget" and 2 * found.cost <= earned
        found.veto = None if is_exempt else found.veto
        return found

    monkeypatch.setattr("controller.core.link.quote_for", quote)


@pytest.mark.slow
@pytest.mark.plain
@pytest.mark.parametrize(
    ("fault", "put_back"),
    [
        ("pooled share", with_pooled_share),
        ("clipped odds", with_clipped_odds),
        ("cheap slots exempt", with_cheap_slots_exempt),
    ],
)
def test_an_unsound_guard_is_found_out(monkeypatch, fault, put_back):
    put_back(monkeypatch)
    assert not keeps_promise(**TELLING[fault])


def test_the_manual_states_these_margins():
    page = (ROOT / "docs/guard.md").read_text("utf-8")
    assert f"| {MARGIN} / √n |" in page and f"| {MARGIN_IF_IT_REACTS} / √n |" in page
