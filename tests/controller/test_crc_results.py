"""The link beside receivers that are not the paper's."""

import hashlib
from dataclasses import replace
from random import Random

import pytest

from controller import Link, LinkConfig, Report
from controller.core.chain.outcome import classify
from controller.core.harq.process import Process
from sim_client.experiments.decoder_scores import RATES
from sim_client.schemes.baselines import play
from sim_client.schemes.setups import learner_config
from sim_client.simulation import simulate
from sim_client.world.flaws import ORDINARY, Faults, Flaws
from tests.helpers import changed, eager_link, first_is_quick, state_of, step, world_at


@pytest.mark.parametrize("limits", [{}, {"lanes": 8, "rician_k": 10}, {"buffer_size": 2}])
@pytest.mark.parametrize("faults", first_is_quick([Faults(*[0.05] * 7), Faults()]))
def test_decoded_never_names_a_label_that_the_receiver_lacks(limits, faults):
    world = world_at(2, flaws=ORDINARY, verdicts=True, **limits)
    link = Link(learner_config(world, "adaptive", 0.3, seed=0))
    ledger = simulate(world, link, 5000, seed=0, faults=faults).labels
    assert ledger.bits > 0 and (ledger.false_claims, ledger.label_errors) == (0, 0)
    assert sorted(link.resync()) == sorted(ledger.open)


def test_the_same_receiver_fools_a_link_that_hears_only_y_s():
    assert play("adaptive", world_at(2, flaws=ORDINARY), 0.3, 3000, 0).labels.false_claims > 10


def test_a_chain_that_did_not_hold_is_resent():
    link = eager_link()
    assert step(link, "nack", 4, received=[], pu_received=False).label == 2
    decision = step(link, "ack", received=[2], pu_received=True)
    assert (decision.decoded, decision.label, decision.retransmission) == ([2], 1, True)
    assert state_of(link).totals.mispredictions["missing"] == 1


def test_a_label_that_is_not_open_is_ignored():
    link = eager_link()
    assert step(link, "ack", received=[1, 1, 99]).decoded == [1]
    assert step(link, "ack", received=[1]).decoded == []


def goodput(world, slots, seed, rates):
    return play("adaptive", world, 0.1, slots, seed, rates=rates).su_throughput


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimates", "least"),
    [
        ({}, 0.85),
        ({"snr_bias_db": -10}, 0.85),
        ({"stuck_snr_db": 30}, 0.8),
        ({"no_snr": True}, 0.8),
    ],
)
@pytest.mark.parametrize(("rician_k", "best_rate"), [(0, 2.0), (1e9, 1.5)])
def test_the_rate_fits_a_code_3_db_from_capacity(rician_k, best_rate, estimates, least):
    world = world_at(2, rician_k=rician_k, flaws=Flaws(gap_db=3), verdicts=True)
    misled = replace(world, flaws=replace(world.flaws, **estimates))
    assert goodput(misled, 15_000, 0, RATES) >= least * goodput(world, 15_000, 0, [best_rate])


@pytest.mark.slow
def test_a_stuck_snr_is_no_worse_than_none():
    """The decoder's gap drifts as it is learned, which must not pass for a fade that lasts."""

    def with_snr(**flaws):
        world = world_at(2, flaws=Flaws(**flaws), verdicts=True)
        return sum(goodput(world, 20_000, seed, RATES) for seed in range(3))

    assert with_snr(stuck_snr_db=30) >= 0.97 * with_snr(no_snr=True)


def test_an_honest_y_s_alone_brings_the_rate_down():
    world = world_at(50, rician_k=1e9, flaws=Flaws(gap_db=3))
    result = play("adaptive", world, 0.1, 3000, seed=0)
    assert result.su_throughput > 0.8 * 3.46 * result.sends / 3000


@pytest.mark.parametrize("mark_db", [-64, 0])
def test_a_no_signal_mark_in_idle_slots_changes_nothing(mark_db):
    class Marking:
        link = Link(LinkConfig(seed=0, pu_recovery_s=0))

        def step(self, report):
            return self.link.step(changed(report, **({} if report.a_s else {"snr_db": mark_db})))

    marked = simulate(world_at(2), Marking(), 3000, seed=0)
    assert marked.su_throughput == play("adaptive", world_at(2), 0.1, 3000, 0).su_throughput


@pytest.mark.plain
@pytest.mark.parametrize(
    ("settings", "digest"),
    [
        (
            {"learner": "fixed", "nu": 1.4, "rate": 2, "lanes": 3, "arq_deadline": 3},
            "e9d75cdc62895e54",
        ),
        (
            {"learner": "paper", "pu_rate": 3, "pu_min_throughput": 1.2, "buffer_size": 3},
            "0614ed76e41d2d26",
        ),
    ],
)
def test_reports_without_the_new_fields_get_the_first_releases_decisions(
    settings, digest, monkeypatch
):
    """Never regenerate the digests: they come from the release of storage format 1.

    Three of its faults have been corrected since, and are put back here.
    """
    monkeypatch.setattr("controller.core.learners.base.LOWEST_RATE", 0.0)  # it sent at a rate of 0
    on_feedback = Process.on_feedback

    def forgetting_tries_at_a_pause(process, feedback, deadline):
        on_feedback(process, feedback, None if feedback == "idle" else deadline)

    monkeypatch.setattr(Process, "on_feedback", forgetting_tries_at_a_pause)
    link, rng, seen = Link(LinkConfig(seed=1, **settings)), Random(1), hashlib.sha256()
    rates = [None] * link.config.lanes  # of the orders that are on their way
    for _ in range(5000):
        report = Report(
            y_p=rng.choice(["ack"] * 5 + ["nack"] * 5 + ["idle", "unknown"]),
            y_s=rng.choice([None, *range(1, 8)]),
            snr=rng.expovariate(0.05),
            pu_snr=rng.expovariate(0.2),
        )
        rate = rates.pop(0)
        pu_rate = 0.0 if report.y_p == "idle" else link.config.pu_rate
        if report.y_s is None and pu_rate is not None:  # it took SNRs for the receiver's word
            snr = 0.0 if rate is None else report.snr
            y_s = classify(snr, report.pu_snr if pu_rate else 0.0, rate or 0.0, pu_rate)
            report = report.model_copy(update={"y_s": y_s})
        d = link.step(report)
        rates.append(d.rate if d.a_s else None)
        order = d.slot, d.label, round(d.rate, 6), d.retransmission, d.keep, d.decoded, d.dropped
        seen.update(repr(order).encode())
    assert seen.hexdigest()[:16] == digest


def test_a_pu_that_waits_between_its_tries_still_gives_up_at_its_deadline():
    link = Link(LinkConfig(learner="fixed", nu=1, rate=2, arq_deadline=2))
    assert step(link, "nack", 3, a_s=0).state == "known"
    step(link, "idle", 7, a_s=0)
    assert step(link, "nack", 3, a_s=0).state == "unknown"  # so the packet will not come again
    assert state_of(link).guard.meter.total.drops == 1
