import itertools
import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.optimize import linprog

from controller.core.chain.outcome import classify
from controller.core.maths.units import from_db
from controller.theory.chain_decoding import optimum, performance
from controller.theory.plan import baselines, with_best_rate
from controller.theory.scenario import Scenario, probabilities
from tests.helpers import REFERENCE

DEPTH = 150
MUTUAL, KNOWN = DEPTH + 1, DEPTH + 2


def cd_slot(p, state, a):
    """The reward, and where a NACK leads: the paper's Section IV-A."""
    to_known = p.pu_clear - a * p.mutual
    if state == KNOWN:
        return a * p.su_clear, {}
    if state == MUTUAL:
        return a * (p.su_clear - p.mutual) + p.pu_clear, {KNOWN: to_known}
    moves = {min(state + 1, DEPTH): a * p.su_waits, MUTUAL: a * p.mutual, KNOWN: to_known}
    return a * (p.both + p.su_alone) + p.pu_clear * state, moves


def bic_slot(p, state, a):
    if state >= MUTUAL:
        return a * p.su_clear, {}
    decodes = p.both + p.pu_alone if a else p.pu_clear
    moves = {min(state + 1, DEPTH): a * (p.su_waits + p.mutual), KNOWN: decodes}
    return a * (p.both + p.su_alone) + decodes * state, moves


def linear_program(scenario, budget, slot):
    """The best throughput over all occupation measures of the Markov chain."""
    p = probabilities(scenario)
    pairs = list(itertools.product(range(KNOWN + 1), (0, 1)))
    balance, rewards = np.zeros((KNOWN + 1, len(pairs))), []
    for column, (state, a) in enumerate(pairs):
        reward, moves = slot(p, state, a)
        rewards.append(scenario.su_rate * reward)
        balance[0, column] += p.ack[a]
        balance[state, column] -= p.ack[a]
        for target, chance in moves.items():
            balance[target, column] += (1 - p.ack[a]) * chance
            balance[state, column] -= (1 - p.ack[a]) * chance
    balance[0] = 1  # one balance equation is redundant; normalise instead
    harm = (p.ack[0] - p.ack[1]) / p.ack[0]
    found = linprog(
        -np.array(rewards),
        A_ub=[[harm * a for _, a in pairs]],
        b_ub=[budget],
        A_eq=balance,
        b_eq=np.eye(KNOWN + 1)[0],
        options={"presolve": False, "primal_feasibility_tolerance": 1e-10},
    )
    return -found.fun


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    snrs_db = rng.uniform([3, 10, -5, -5], [25, 25, 20, 12])
    return Scenario(*map(from_db, snrs_db.tolist()), *rng.uniform(0.5, 3, 2).tolist())


@pytest.mark.parametrize("seed", range(40))
def test_closed_forms_match_a_linear_program(seed):
    scenario = random_scenario(seed)
    budget = min(probabilities(scenario).max_loss * 1.1 * (seed / 39) ** 2, 1)
    best = optimum(scenario, budget)
    assert best.su_throughput == pytest.approx(linear_program(scenario, budget, cd_slot), abs=1e-6)
    assert baselines(scenario, budget)["bic"] == pytest.approx(
        linear_program(scenario, budget, bic_slot), abs=1e-6
    )
    found = performance(scenario, fresh=max(best.nu - 1, 0), known=min(best.nu, 1), chained=1)
    assert astuple(found) == pytest.approx(astuple(best)[:2], abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_region_probabilities_match_sampling(seed):
    s = random_scenario(seed)
    draws = np.random.default_rng(0).exponential([s.su_snr, s.pu_to_su_snr], (100_000, 2)).tolist()
    counts = np.bincount([classify(*snrs, s.su_rate, s.pu_rate) for snrs in draws], minlength=8)
    assert astuple(probabilities(s))[:7] == pytest.approx(counts[1:] / len(draws), abs=0.005)


@pytest.mark.parametrize("row", REFERENCE)
def test_reference_values_to_their_printed_digits(row):
    distance, budget, nu, throughput, *rivals = row
    scenario = Scenario.at_distance(distance)
    best = optimum(scenario, budget)
    assert (round(best.nu, 4), round(best.su_throughput, 5)) == (nu, throughput)
    for expected, value in zip(rivals, baselines(scenario, budget).values(), strict=True):
        assert expected in (None, round(value, 4))


@pytest.mark.parametrize("budget", [0, 0.1, 1])
def test_finite_and_ordered_at_the_extremes(budget):
    for su, pu, to_su, to_pu in itertools.product([0.1, 100, 1e5], repeat=4):
        scenario = replace(Scenario.at_distance(1, su, pu), pu_to_su_snr=to_su, su_to_pu_snr=to_pu)
        best, rivals = optimum(scenario, budget), baselines(scenario, budget)
        assert 0 <= best.nu <= 2 and math.isclose(sum(best.modes.values()), 1)
        chain = [rivals["bic_nu"], rivals["bic"], best.su_throughput, rivals["genie"]]
        assert all(0 <= low <= high + 1e-9 for low, high in itertools.pairwise(chain)), scenario


def test_a_pu_that_never_decodes_leaves_nothing_to_chain():
    scenario = Scenario.at_distance(1000)
    assert probabilities(scenario).pu_clear == 0
    assert optimum(scenario, 1e-6).su_throughput == pytest.approx(baselines(scenario, 1e-6)["ao"])


def test_the_best_rate_counts_interference():
    assert round(with_best_rate(Scenario.at_distance(3), 0.1).su_rate, 2) == 2.44
