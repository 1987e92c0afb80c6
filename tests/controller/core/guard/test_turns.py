"""Several links beside one PU. They exchange nothing, and share only the slot numbers."""

import json
from collections import Counter
from dataclasses import replace
from itertools import groupby
from statistics import median

import pytest
from pydantic import ValidationError

from controller import Link, LinkConfig
from controller.core.guard.timetable import ROUND_CYCLES, cycle_slots, place_of
from controller.wire.settings import settings_of
from sim_client.experiments.worlds import FADING, RATES
from sim_client.runs import figures_of
from sim_client.scenario import describe
from sim_client.schemes.setups import in_turns, learner_config
from sim_client.simulation import simulate_links
from tests.helpers import ALWAYS, WORLDS, called, changed, first_is_quick, state_of, step

PUS = {"fixed rate": WORLDS["fixed rate, 5 Hz"], "outer loop": WORLDS["outer loop, 5 Hz"]}
CONFIG = learner_config(PUS["fixed rate"], "adaptive", 0.1, 0, rates=RATES)


@pytest.mark.parametrize("modulus", [None, 1024, 10_240])
@pytest.mark.parametrize(("links", "slot_ms", "recovery_s"), [(2, 1, 0), (7, 1, 0.6), (3, 500, 5)])
def test_each_slot_has_one_owner_and_the_open_ones_are_shared_evenly(
    links, slot_ms, recovery_s, modulus
):
    config = LinkConfig(slot_modulus=modulus, slot_ms=slot_ms, pu_recovery_s=recovery_s)
    configs, owned = list(map(settings_of, in_turns(config, links))), Counter()
    slots = modulus or ROUND_CYCLES * cycle_slots(configs[0])
    for slot in range(slots):
        places = [place_of(slot, each) for each in configs]
        (owner,) = (index for index, place in enumerate(places) if place.is_our_turn)
        owned[owner] += places[owner].block == "open"
    assert min(owned.values()) > 0.95 * max(owned.values())
    assert owned.total() / slots == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("slot_ms", [0.125, 1, 20])
def test_a_turn_lasts_a_tenth_of_a_second(slot_ms):
    config = settings_of(LinkConfig(turn=[1, 2], slot_ms=slot_ms))
    owners = (place_of(slot, config).is_our_turn for slot in range(round(20_000 / slot_ms)))
    turns_ms = [len(list(turn)) * slot_ms for _, turn in groupby(owners)]
    assert median(turns_ms) == pytest.approx(100, abs=1)


def test_links_that_began_in_different_wraps_keep_the_same_timetable():
    def reasons(turn, first):
        link = Link(LinkConfig(turn=turn, slot_modulus=2000, pu_recovery_s=0.5, seed=0))
        slots = range(first, 4000)
        said = [step(link, "ack", 2, slot=t % 2000, pu_rate=1 + t % 2).idle_reason for t in slots]
        return said[-1500:]

    pairs = Counter(zip(reasons([1, 2], 0), reasons([2, 2], 2400), strict=True))
    assert all(pair.count("not_our_turn") == 1 for pair in pairs)
    resting = sum(count for pair, count in pairs.items() if "resting" in pair)
    assert resting == pytest.approx(1000, abs=3)


def test_an_unguarded_learner_keeps_its_turn_too():
    link = Link(LinkConfig(**ALWAYS, turn=[2, 2]))
    assert [step(link, "ack", 2).idle_reason for _ in range(150)][::149] == ["not_our_turn", None]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"turn": [3, 2]}, "at most n"),
        ({"turn": [0, 2]}, "turn"),
        ({"turn": [1]}, "turn"),
        ({"turn": [1, 2], "slot_modulus": 64}, "slot_modulus of 1024"),
    ],
)
def test_a_turn_that_cannot_be_kept_is_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        LinkConfig(**settings)


@pytest.mark.parametrize(
    ("pu", "links", "slots"), first_is_quick([("fixed rate", 2, 8000), ("outer loop", 4, 300_000)])
)
def test_together_they_keep_one_budget(pu, links, slots):
    """An outer loop takes minutes to measure, so it gets that long."""
    figures = figures_of(describe(**FADING[f"{pu}, 5 Hz"], slots=slots, links=links))
    assert figures["su_throughput"] > 0.25 and figures["pu_loss"] < 0.115
    assert min(figures["su_throughputs"]) > 0.5 * max(figures["su_throughputs"])


@pytest.mark.slow
def test_without_turns_links_join_each_others_collisions():
    links = [Link(CONFIG.model_copy(update={"max_pu_loss": 0.025, "seed": s})) for s in range(4)]
    assert simulate_links(PUS["fixed rate"], links, 30_000, seed=0)[0].pu_loss > 0.12


class Unreliable:
    """A link whose radio has no data for a while, and whose server then starts from nothing."""

    def __init__(self, config, dry, wiped_at):
        self.link, self.dry, self.wiped_at = Link(config), dry, wiped_at

    def step(self, report):
        if report.slot == self.wiped_at:
            last_label, self.link = state_of(self.link).last_label, Link(self.link.config)
            self.link.resync(last_label=last_label)
        return self.link.step(changed(report, has_data=report.slot not in self.dry))


@pytest.mark.slow
@pytest.mark.parametrize("pu", PUS)
def test_links_that_come_late_run_dry_or_restart_keep_the_budget(pu):
    world = replace(PUS[pu], doppler=20)
    first, second, third = in_turns(learner_config(world, "adaptive", 0.1, 0, rates=RATES), 3)
    links = [
        Unreliable(first, dry=range(0), wiped_at=35_000),
        Unreliable(second, dry=range(25_000), wiped_at=25_000),
        Unreliable(third, dry=range(10_000, 30_000), wiped_at=None),
    ]
    results = simulate_links(world, links, 60_000, seed=1)
    assert results[0].pu_loss < 0.11 and all(result.su_throughput > 0.02 for result in results)


def test_run_takes_links_here_and_over_http(service, http):
    arguments = ["sim_client", "run", "--links", 2, "--pu", "nr", "--slots", 400, "--json"]
    here = json.loads(called(*arguments).stdout)
    assert here == json.loads(called(*arguments, "--url", service.url, "--link", "pair").stdout)
    assert sum(here["su_throughputs"]) == pytest.approx(here["su_throughput"]) != 0
    assert http.get("/v1/links/pair-2").json()["settings"]["turn"] == [2, 2]
