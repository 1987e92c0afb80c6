"""The owner's limits, against counters that know only what really happened on air."""

from dataclasses import replace
from random import Random
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from controller import ControllerError, Link, LinkConfig
from controller.core.guard.records import Quote, Try
from controller.core.guard.runs import Runs
from controller.storage import journal
from controller.wire.settings import patched
from sim_client.experiments.legacy_scores import greedily
from sim_client.experiments.own_counts import OwnCounts
from sim_client.experiments.worlds import LEGACY, OUTER_LOOP, WALK
from sim_client.runs import execute, figures_of
from sim_client.scenario import describe
from sim_client.schemes.setups import in_turns
from sim_client.simulation import simulate
from sim_client.world.air import SnrAir
from sim_client.world.radio import Radio
from sim_client.world.shared_pu import SharedPu
from tests.helpers import ALWAYS, Recorder, Served, first_is_quick, state_of, step

SLOTS = 2500


class Restarting:
    """Now and then its server is killed, or its radio resyncs."""

    def __init__(self, config, rng):
        self.link = Link(config, (lambda view: 1.0) if config.learner == "custom" else None)
        self.rng = rng

    def step(self, report):
        draw = self.rng.random()
        if draw < 0.003:
            adviser = self.link.adviser
            self.link = journal.restore(journal.snapshot(self.link))
            self.link.adviser = adviser
        elif draw < 0.006 and report.slot == state_of(self.link).clock.next_slot:
            self.link.resync()
        return self.link.step(report)


def played(run, config):
    """For each slot: whether the SU sent, and the PU's true tries, ACKs, drops and bits."""
    air = SnrAir(run.world, run.seed)
    link = Restarting(config, Random(run.seed))
    radio = Radio(run.world, link, air, run.seed, run.faults)
    rows = [(0, 0, 0, 0, 0.0)]
    first = None
    for slot in range(SLOTS):
        radio.play(slot)
        pu, _ = air.truths()
        rows.append((radio.result.sends, pu.tries, pu.acks, pu.drops, pu.bits))
        if first is None and state_of(link.link).totals.slots:
            first = slot
    return np.diff(rows, axis=0)[first:].T


@given(
    pu=st.sampled_from(["arq", "harq", "adaptive", "cqi", "backoff", "voice", "ack-only", "nr"]),
    learner=st.sampled_from(["custom", "fixed", "paper", "adaptive"]),
    lanes=st.sampled_from([1, 3, 8]),
    lost=st.sampled_from([0, 0.01, 0.1]),
    window=st.sampled_from([40, 333, 1000]),
    limits=st.fixed_dictionaries(
        {"max_pu_failures": st.integers(1, 12)},
        optional={
            "max_pu_drops": st.floats(0.02, 0.3),
            "pu_floor": st.floats(0.2, 2),
            "max_duty": st.floats(0.05, 0.6),
        },
    ),
    seed=st.integers(0, 1000),
)
@settings(max_examples=30)
def test_no_transmission_breaks_a_limit(pu, learner, lanes, lost, window, limits, seed):
    flags = {"pu": pu, "lanes": lanes, "lost": lost, "arq_deadline": 3, "seed": seed}
    run = describe(**flags, **limits, learner=learner, max_pu_loss=1, window_s=window / 1000)
    sent, tries, acks, drops, bits = played(run, run.config())
    lanes = run.world.lanes
    if "max_duty" in limits:
        assert np.convolve(sent, np.ones(window)).max() <= limits["max_duty"] * window
    run_of_failures = 0
    for slot in range(len(sent) - lanes):
        if tries[slot]:
            run_of_failures = run_of_failures + 1 if sent[slot] and not acks[slot] else 0
        assert run_of_failures <= limits["max_pu_failures"]
        if not sent[slot + lanes]:  # else that transmission was ordered now
            continue
        span = slice(max(slot + 1 - window, 0), slot + 1)
        if not run.world.harq_processes:  # whose fates come later
            packets = acks[span].sum() + drops[span].sum()
            assert drops[span].sum() <= limits.get("max_pu_drops", 1) * packets + 1e-9
            assert bits[span].mean() >= limits.get("pu_floor", 0) - 1e-9


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_pu_failures": 3}, "pu_failures"),
        ({"max_pu_drops": 0.1}, "pu_drops"),
        ({"pu_floor": 1.5}, "pu_floor"),
        ({"max_duty": 0.2}, "duty"),
    ],
)
def test_each_limit_names_itself_and_leaves_the_su_some_room(limit, reason):
    run = describe(learner="fixed", max_pu_loss=1, arq_deadline=3, window_s=0.5, **limit)
    recorder = Recorder(Link(run.config()))
    simulate(run.world, recorder, 2000, seed=0)
    assert {each.idle_reason for each in recorder.decisions} == {None, reason}
    assert fmean(each.a_s for each in recorder.decisions) > 0.12


def test_the_try_after_a_run_of_failures_is_left_alone_however_late_it_comes():
    link = Link(LinkConfig(**ALWAYS, max_pu_failures=2))
    heard = ["ack", "nack", "nack", "idle", "idle", "nack", "nack"]
    assert [step(link, y_p, 2).a_s for y_p in heard] == [1, 1, 0, 0, 0, 1, 1]


def test_a_failure_in_another_links_turn_counts_as_under_an_su():
    link = Link(LinkConfig(**ALWAYS, turn=[2, 2], max_pu_failures=5))
    while (reason := step(link, "nack", 2).idle_reason) == "not_our_turn":
        pass
    assert reason == "pu_failures" and step(link, "nack", 2).a_s


def under_the_su(tries):
    runs = Runs()
    for number in range(tries):
        runs.on_air(Try(feedback="unknown", sent=True, quote=Quote(), number=number))
    return runs


def test_a_late_ack_ends_only_the_failures_before_it():
    runs = under_the_su(3)
    runs.on_fate(Try(feedback="nack"), 1)
    runs.on_fate(Try(feedback="nack"), 2)
    assert runs.at_risk == 3
    runs.on_fate(Try(feedback="ack"), 0)
    assert runs.at_risk == runs.under_su == runs.longest == 2


def test_a_slot_whose_grant_was_missed_may_have_held_no_try_and_ends_no_run():
    runs = under_the_su(1)
    runs.on_fate(Try(feedback="nack"), 0)
    runs.on_air(Try(feedback="unknown", sent=False, quote=Quote(), notice="missed", number=1))
    assert runs.at_risk == 2


def test_one_drop_too_many_stops_the_su():
    link = Link(LinkConfig(**ALWAYS, arq_deadline=1, max_pu_drops=0.1))
    reasons = [step(link, y_p, 2).idle_reason for y_p in ["ack"] * 90 + ["nack"] * 11]
    assert reasons == [None] * 100 + ["pu_drops"]


def test_the_start_of_the_window_is_rounded_in_the_pus_favour():
    link = Link(LinkConfig(**ALWAYS, arq_deadline=1, pu_rate=1, window_s=0.64))
    meter = state_of(link).guard.meter
    acks = []
    for slot in range(1500):
        acks.append(slot % 100 < 75)
        step(link, "ack" if acks[-1] else "nack", 2)
        exact = fmean(acks[-640:])
        assert exact - 0.02 < meter.throughput <= exact + 1e-9
        assert 1 - exact - 1e-9 <= meter.drop_share < 1 - exact + 0.02


def test_a_try_whose_grant_was_missed_may_have_been_a_drop():
    """Its process's next grant is for new data, which would pass for an ACK."""
    link = Link(LinkConfig(**ALWAYS, harq_processes=2, arq_deadline=2, pu_rate=1))
    meter = state_of(link).guard.meter
    for slot in range(10):
        step(link, "ack" if slot else "idle", 2, grant={"process": slot % 2, "new": True})
    step(link, "ack", 2)
    assert (meter.total.bits, meter.drop_share) == (10, 0)
    step(link, "unknown", 2, grant=False)
    assert meter.total.bits == 9 and meter.drop_share == pytest.approx(0.1)


@pytest.mark.parametrize("limit", [{"pu_floor": 0.2}, {"max_pu_drops": 0.5}])
def test_a_cell_that_hides_its_failures_is_not_taken_to_meet_a_limit(limit):
    link = Link(LinkConfig(**ALWAYS, harq_processes=4, arq_deadline=4, pu_rate=1, **limit))
    grants = [{"process": slot % 4, "new": True} for slot in range(200)]
    sends = [step(link, "unknown", 2, grant=grant).a_s for grant in grants]
    assert not any(sends[10:])


def test_reports_that_were_missed_count_against_the_floor_and_as_drops():
    def after_gap(**limit):
        link = Link(LinkConfig(**ALWAYS, arq_deadline=2, pu_rate=1, window_s=1, **limit))
        assert [step(link, "ack", 2).a_s for _ in range(1000)][-1]
        return step(link, "ack", 2, slot=1300).idle_reason

    assert after_gap(pu_floor=0.8) == "pu_floor" and after_gap(max_pu_drops=0.1) == "pu_drops"


def test_an_hours_window_takes_bounded_state():
    link = Link(LinkConfig(**ALWAYS, max_duty=0.01, window_s=3600))
    for slot in range(0, 8_000_000, 4000):
        step(link, "ack", 2, slot=slot)
    assert state_of(link).guard.meter.span == 3_600_000 and len(journal.snapshot(link).state) < 8000


@pytest.mark.parametrize("detour", [{"window_s": 0.05}, {"slot_ms": 20}, {"max_duty": None}])
@pytest.mark.parametrize("slots_away", [0, 300])
def test_the_window_outlasts_a_change_of_settings_and_back(detour, slots_away):
    settings = ALWAYS | {"max_duty": 0.1, "window_s": 2}
    link = Link(LinkConfig(**settings))
    sent = [step(link, "ack", 2, has_data=slot > 3000).a_s for slot in range(3600)]
    link.reconfigure(LinkConfig(**settings | detour))
    sent += [step(link, "ack", 2).a_s for _ in range(slots_away)]
    link.reconfigure(LinkConfig(**settings))
    later = [step(link, "ack", 2).a_s for _ in range(4000)]
    assert sum(sent[:3600]) == 200 and not any(later[: 1400 - slots_away]) and sum(later) >= 200


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_duty": 0.5}, "duty"),
        ({"pu_floor": 0.9}, "pu_floor"),
        ({"max_pu_drops": 0.05}, "pu_drops"),
    ],
)
def test_a_past_that_is_unknown_is_taken_for_the_worst(limit, reason):
    link = Link(LinkConfig(**ALWAYS, window_s=1, pu_rate=1, arq_deadline=2, **limit))
    assert any(step(link, "ack", 2).a_s for _ in range(10))
    link.core.assume_the_worst()
    reasons = [step(link, "ack", 2).idle_reason for _ in range(1100)]
    assert set(reasons[:450]) == {reason} and None in reasons


def test_the_default_limit_on_failures_goes_with_the_learner():
    assert LinkConfig().max_pu_failures == 16 and LinkConfig(**ALWAYS).max_pu_failures is None
    assert LinkConfig(**patched(LinkConfig(), ALWAYS)).max_pu_failures is None
    assert LinkConfig(**patched(LinkConfig(max_pu_failures=4), ALWAYS)).max_pu_failures == 4


def test_a_limit_that_lacks_what_it_needs_is_refused_by_name():
    with pytest.raises(ValidationError, match="max_pu_drops needs arq_deadline"):
        LinkConfig(max_pu_drops=0.01)
    with pytest.raises(ValidationError, match="less than one slot in window_s"):
        LinkConfig(max_duty=0.01, slot_ms=1000)
    link = Link()
    step(link, "ack")
    with pytest.raises(ControllerError, match="pu_floor needs pu_rate"):
        link.reconfigure(LinkConfig(pu_floor=1))
    link.reconfigure(LinkConfig(pu_floor=1, pu_rate=2))


@pytest.mark.parametrize("cell", [{}, {"harq_processes": 2}])
def test_a_floor_without_a_rate_refuses_no_report_and_keeps_the_su_idle(cell):
    served = Served(LinkConfig(**ALWAYS, pu_floor=0.1, **cell))
    for slot in range(300):
        grant = {"process": slot % 2, "new": True} if cell else None
        assert not step(served, "ack", 2, grant=grant).a_s
    assert served.status().state == "Rate unknown"


@pytest.mark.parametrize("lanes", [1, 8])
def test_links_in_turns_keep_the_limit_on_failures_together(lanes):
    run = describe(learner="fixed", max_pu_loss=1, max_pu_failures=4, lanes=lanes, distance=0.5)
    links = [Link(config) for config in in_turns(run.config(), 3)]
    pu = SharedPu(run.world, 0, 3)
    radios = [Radio(run.world, link, air, 0) for link, air in zip(links, pu.airs, strict=True)]
    counts = OwnCounts(run)
    for slot in range(4000):
        sends = [radio.order(slot) is not None for radio in radios]
        pu.begin_slot(slot, sends)
        for radio in radios:
            radio.play(slot)
        counts.note(pu.airs[0].truths()[0], was_sent=any(sends))
    assert counts.worst("max_pu_failures") == 4


@pytest.mark.parametrize("learner", first_is_quick(["fixed", "adaptive"]))
@pytest.mark.parametrize("limit", [{"pu_floor": 1.8}, {"max_pu_drops": 0.05}])
def test_the_su_leaves_room_for_chance_so_that_every_window_keeps_its_limit(learner, limit):
    run = describe(**limit, learner=learner, max_pu_loss=1, arq_deadline=4, lanes=8, window_s=3)
    air = SnrAir(run.world, 0)
    radio = Radio(run.world, Link(run.config()), air, 0)
    counts = OwnCounts(run)
    for slot in range(25_000):
        radio.play(slot)
        counts.note(air.truths()[0], was_sent=False)
    assert not counts.exceeded() and radio.result.sends > 1000


def test_a_policy_is_told_which_try_comes_next():
    attempts = []
    link = Link(LinkConfig(learner="custom", arq_deadline=3), lambda v: attempts.append(v.attempt))
    for y_p in ("ack", "nack", "nack", "nack", "nack", "ack"):
        step(link, y_p, 7)
    assert attempts == [1, 2, 3, 1, 2, 1]


@pytest.mark.slow
def test_a_limit_on_drops_moves_the_transmissions_to_early_tries():
    flags = WALK | {"doppler": 70, "lanes": 8, "slots": 60_000, "window_s": 60}
    free, limited = (figures_of(describe(**flags, max_pu_drops=each)) for each in (None, 0.0066))
    assert limited["pu_drops"] < 0.0066 < free["pu_drops"] / 4
    assert limited["su_throughput"] > 0.62 * free["su_throughput"]


@pytest.mark.slow
def test_adaptive_seldom_needs_the_veto_for_a_duty_cycle_or_a_floor():
    for limit in ({"max_duty": 0.05}, {"pu_floor": 1.8, "max_pu_loss": 1}):
        run = describe(**limit)
        recorder = Recorder(Link(run.config()))
        simulate(run.world, recorder, 30_000, seed=0)
        late = recorder.decisions[10_000:]
        assert fmean(each.idle_reason in ("duty", "pu_floor") for each in late) < 0.05
        assert fmean(each.a_s for each in late) > 0.04


@pytest.mark.slow
@pytest.mark.parametrize("flags", [OUTER_LOOP, LEGACY["`tcp`, 70 Hz, 4 bands"]])
def test_a_pu_that_reacts_gets_its_floor(flags):
    run = describe(**flags, slots=120_000, max_pu_loss=0, window_s=120)
    floor = 0.9 * figures_of(run)["pu_throughput"]
    figures = figures_of(replace(run, max_pu_loss=1, pu_floor=floor))
    assert 0.98 * floor < figures["pu_throughput"] < 1.08 * floor and figures["su_throughput"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("budget", [0.1, 0.3])
def test_a_greedy_policy_in_bursts_never_gets_a_pu_let_go(budget):
    flags = {"pu": "let-go", "distance": 0, "rician_k": 100, "max_pu_loss": budget}
    (result,) = execute(greedily(describe(**flags, slots=50_000), "bursts"))
    assert result.pu.longest_failures <= 34 and 0 < result.pu_loss < 1.1 * budget


def test_with_many_lanes_the_limit_on_failures_leaves_a_frames_empty_slots_free():
    figures = figures_of(describe(lanes=32, pu_frame=5, pu_recovery_s=0, slots=10_000))
    assert figures["on_air"] > 0.65


def test_a_window_is_at_least_one_slot():
    link = Link(LinkConfig(**ALWAYS, pu_floor=1, pu_rate=2, window_s=1e-12))
    assert [step(link, y_p, 2).a_s for y_p in ("ack", "nack", "ack")] == [1, 0, 1]
