import itertools
from statistics import fmean

import numpy as np
import pytest
from scipy.special import j0

from controller import Link
from controller.core.chain.outcome import classify
from controller.theory.chain_decoding import optimum
from controller.theory.plan import baselines
from sim_client.experiments import statistics
from sim_client.schemes.baselines import play
from sim_client.schemes.setups import beside, learner_config
from sim_client.simulation import simulate
from sim_client.world.flaws import Faults
from sim_client.world.primary import Twins
from sim_client.world.receiver import Receiver
from tests.helpers import REFERENCE, first_is_quick, world_at


def assert_honest(result):
    assert result.labels.bits > 0
    assert (result.labels.false_claims, result.labels.label_errors) == (0, 0)


@pytest.mark.parametrize(
    ("distance", "nu"), first_is_quick(itertools.product([2, 0.5, 3], [1.3, 0.3, 1, 2]))
)
def test_decoded_is_what_the_receiver_decoded_in_every_slot(distance, nu):
    result = play("fixed", world_at(distance), 0.1, 10_000, seed=0, nu=nu)
    assert_honest(result)
    assert result.disagreements == 0


@pytest.mark.parametrize(
    "limits",
    [
        {"buffer_size": 0},
        {"buffer_size": 1},
        {"buffer_size": 4},
        {"arq_deadline": 3},
        {"buffer_size": 7, "arq_deadline": 4, "lanes": 3, "slot_modulus": 16},
        {"pu_activity": 0.5, "lanes": 2},
    ],
)
@pytest.mark.slow
def test_the_two_agree_under_limits_too(limits):
    result = play("fixed", world_at(1.5, **limits), 0.1, 15_000, seed=0, nu=2)
    assert_honest(result)
    assert result.disagreements == 0
    assert result.most_signals == limits.get("buffer_size", result.most_signals)


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "budget", "nu", "throughput"), [r[:4] for r in REFERENCE])
def test_the_fixed_learner_attains_the_optimum(distance, budget, nu, throughput):
    world = world_at(distance)
    result = play("fixed", world, budget, 60_000, seed=0, nu=nu)
    tolerance = 0.12 if budget < 0.1 else 0.06  # about three standard errors
    assert result.su_throughput == pytest.approx(throughput, rel=tolerance)
    assert result.pu_loss == pytest.approx(optimum(world.scenario, budget).pu_loss, rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["bic", "bic_nu", "nacd", "ao", "genie"])
def test_baselines_agree_with_their_theory(scheme):
    world = world_at(2)
    result = play(scheme, world, 0.3, 50_000, seed=0)
    estimate = statistics.throughput(result)
    assert abs(estimate.value - baselines(world.scenario, 0.3)[scheme]) < estimate.margin < 0.05
    assert result.pu_loss == pytest.approx(0.3, rel=0.04)
    assert_honest(result)
    assert result.disagreements == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [{"lanes": 8, "slot_modulus": 10_240}, {}, {"buffer_size": 2, "arq_deadline": 3}],
)
@pytest.mark.parametrize("budget", [0.1, 0.5])
def test_faults_cost_neither_the_pu_nor_the_truth(limits, budget):
    world = world_at(2, **limits)
    link = Link(learner_config(world, "adaptive", budget, seed=0))
    result = simulate(world, link, 30_000, seed=0, faults=Faults(*[0.05] * 6))
    assert_honest(result)
    assert 0.7 * budget <= result.pu_loss <= 1.05 * budget
    assert sorted(link.resync()) == sorted(result.labels.open)
    assert result.most_signals <= limits.get("buffer_size", 64)


def test_the_audit_catches_a_controller_that_misjudges_the_pu():
    link = Link(learner_config(world_at(2), "fixed", 0.7, seed=0))
    assert simulate(world_at(2, arq_deadline=2), link, 2000, seed=0).labels.false_claims > 0


@pytest.mark.slow
def test_eight_lanes_deliver_as_much_as_one():
    one, eight = (play("adaptive", world_at(2, lanes=n), 0.3, 80_000, seed=0) for n in (1, 8))
    assert eight.su_throughput == pytest.approx(one.su_throughput, rel=0.03)


def test_the_receivers_outcome_is_the_controllers_region():
    for snr, pu_snr in np.random.default_rng(0).exponential(8, (3000, 2)).tolist():
        y_s, _ = Receiver(None).receive(0, 1, 2.0, snr, 0, 2.5, pu_snr)
        assert y_s == classify(snr, pu_snr, 2.0, 2.5)


@pytest.mark.parametrize(("k", "correlation"), [(0, 0), (10, 0), (0, 0.9)])
def test_fading_has_the_textbook_moments(k, correlation):
    world = world_at(2, rician_k=k, correlation=correlation)
    chunks = itertools.islice(world.gains(np.random.default_rng(0), 4), 50)
    gains = np.abs(np.concatenate(list(chunks))[:, 0]) ** 2
    assert fmean(gains) == pytest.approx(1, abs=0.03)
    assert gains.var() == pytest.approx((2 * k + 1) / (k + 1) ** 2, rel=0.06)
    assert np.corrcoef(gains[1:], gains[:-1])[0, 1] == pytest.approx(correlation**2, abs=0.02)


@pytest.mark.parametrize("doppler", [5, 70])
def test_doppler_fading_is_rayleigh_with_clarkes_autocorrelation(doppler):
    chunks = world_at(2, doppler=doppler).gains(np.random.default_rng(0), 4)
    gains = np.concatenate(list(itertools.islice(chunks, 25)))
    for lag in (1, 5, 40, 77, 120):
        measured = np.mean(gains[lag:] * gains[:-lag].conj())
        assert measured == pytest.approx(j0(2 * np.pi * doppler * lag / 1000), abs=0.06)
    assert np.mean(np.abs(gains) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), rel=0.1)
    assert abs(np.mean(gains[:, 0] * gains[:, 1].conj())) < 0.1
    assert np.abs(np.diff(gains, axis=0)).max() < 0.025 * doppler  # no seam between chunks


def snrs_of(world, slots):
    return np.array(list(itertools.islice(world.snrs(0), slots)))


def test_bands_keep_the_mean_capacity_and_divide_its_variance():
    one, four = (np.log2(1 + snrs_of(world_at(2, bands=bands), 20_000)) for bands in (1, 4))
    assert four.mean(axis=0) == pytest.approx(one.mean(axis=0), rel=0.02)
    assert four.var(axis=0) == pytest.approx(one.var(axis=0) / 4, rel=0.06)


@pytest.mark.slow
def test_shadowing_has_its_spread_and_lasts():
    snrs_db = 10 * np.log10(snrs_of(world_at(2, rician_k=1e9, shadowing_db=4), 300_000))
    assert snrs_db[:, [0, 1, 3]].std(axis=0).mean() == pytest.approx(4, rel=0.15)
    assert np.corrcoef(snrs_db[500:, 0], snrs_db[:-500, 0])[0, 1] > 0.9


@pytest.mark.parametrize("step_db", [None, 0.002])
def test_a_cqi_pu_fails_one_first_try_in_ten_at_stepped_rates(step_db):
    world = beside("cqi", world_at(2, doppler=20, pu_step_db=step_db))
    pu, failed = Twins(world, 0), []
    for slot, (*_, snr, _) in enumerate(snrs_of(world, 30_000).tolist()):
        packet, feedback = pu.play(slot % world.lanes, snr, None)
        assert packet.rate % 0.25 == 0
        failed += [feedback == "nack"] * (packet.tries == 1)
    assert fmean(failed[10_000:]) == pytest.approx(0.1, abs=0.015)


def test_a_log_sets_the_mean_for_its_slots():
    world = world_at(2, rician_k=1e9).replaying([0, 10, 20], slots_per_sample=3000)
    snrs = [row[0] for row in itertools.islice(world.snrs(0), 9000)]
    assert snrs == pytest.approx([1] * 3000 + [10] * 3000 + [100] * 3000, rel=1e-3)
