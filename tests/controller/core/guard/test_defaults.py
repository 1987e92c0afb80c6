"""A link that is told nothing of the PU, against the PU's twin."""

from dataclasses import replace
from statistics import fmean

import pytest

from controller import Link
from sim_client.experiments.legacy_scores import UNTOLD, avoiding, greedily
from sim_client.experiments.worlds import WALK
from sim_client.runs import execute, figures_of
from sim_client.scenario import describe
from sim_client.simulation import simulate
from sim_client.study import seeded
from tests.helpers import first_is_quick, state_of


def runs(flags, slots, seeds=1, policy="adaptive"):
    found = seeded(describe(**flags | UNTOLD, slots=slots), seeds)
    return found if policy == "adaptive" else [greedily(run, policy) for run in found]


def mean(figure, of):
    return fmean(figures_of(run)[figure] for run in of)


@pytest.mark.parametrize(
    "flags", first_is_quick([{"pu": "adaptive"}, WALK | {"pu": "srsenb"}, {"pu": "sensing"}])
)
@pytest.mark.parametrize("policy", ["adaptive", "always"])
def test_a_pu_whose_rate_is_hidden_keeps_its_budget(flags, policy):
    assert 0 < mean("pu_loss", runs(flags | {"hide_pu_rate": True}, 30_000, 1, policy)) < 0.1


@pytest.mark.parametrize("pu", ["go-back-n", "loses-sync"])
@pytest.mark.parametrize("policy", first_is_quick(["adaptive", "always"]))
def test_a_pu_that_remembers_a_collision_keeps_its_budget(pu, policy):
    assert 0.02 < mean("pu_loss", runs({"pu": pu}, 100_000, 2, policy)) < 0.15


@pytest.mark.slow
def test_also_where_fades_hide_that_and_the_budget_is_small():
    flags = WALK | {"pu": "loses-sync", "max_pu_loss": 0.03}
    assert mean("pu_loss", runs(flags, 300_000, 6)) < 1.1 * 0.03


@pytest.mark.slow
def test_a_false_echo_is_rare():
    heard = 0
    for run in (*runs({}, 50_000, 6), *runs(WALK, 50_000, 6)):
        link = Link(run.config())
        simulate(run.world, link, run.slots, run.seed)
        heard += link.core.overview().reaction == "echo"
    assert heard <= 1


def test_an_echo_that_has_stopped_lapses():
    (run,) = runs({"pu": "go-back-n"}, 60_000)
    link = Link(run.config())
    simulate(run.world, link, run.slots, seed=0)
    assert link.core.overview().reaction == "echo"
    link.resync()
    simulate(describe().world, link, 210_000, seed=1)
    assert link.core.overview().reaction is None


@pytest.mark.parametrize(("pu", "least", "most"), [("backoff", 0, 0.3), ("sensing", 0.6, 1)])
def test_the_coin_shows_how_far_a_pu_defers(pu, least, most):
    (run,) = runs({"pu": pu, "max_pu_loss": 0.3}, 60_000, policy="always")
    link = Link(run.config(), run.policy())
    simulate(run.world, link, run.slots, seed=0)
    assert least <= state_of(link).guard.vacancy.deferral.upper <= most


def test_so_the_pauses_of_one_that_does_not_are_cheap():
    assert mean("on_air", runs({"pu_activity": 0.5}, 100_000)) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("pu", ["yielding", "half-yielding"])
def test_and_one_that_gives_up_its_slot_of_a_frame_keeps_its_budget(pu):
    assert mean("pu_loss", runs({"pu": pu, "pu_frame": 5}, 100_000, 2, "always")) < 0.11


@pytest.mark.parametrize("frame", first_is_quick([5, 8, 10, 20, 24]))
def test_beside_a_frame_it_gets_nearly_what_avoiding_the_pu_gives(frame):
    (run,) = runs({"pu_frame": frame, "pu_spurt_s": 2}, 60_000)
    ours = figures_of(run)
    assert ours["su_throughput"] > 0.8 * figures_of(avoiding(run))["su_throughput"]
    assert ours["pu_loss"] < 0.1


@pytest.mark.slow
def test_a_load_with_the_period_of_the_quiet_periods_hides_no_loss():
    flags = {"pu": "adaptive", "pu_period_s": 20}
    assert mean("pu_loss", runs(flags, 400_000, 3, "always")) < 0.11


@pytest.mark.slow
def test_a_slow_loop_with_one_slot_of_five_keeps_its_budget_under_a_policy_that_aims_at_those():
    def aiming():
        return lambda view: view.rate if (view.report.slot + run.world.lanes) % 5 == 4 else None

    (run,) = runs(WALK | {"pu": "srsenb", "pu_frame": 5}, 500_000)
    assert mean("pu_loss", seeded(replace(run, policy=aiming), 2)) < 0.105


@pytest.mark.slow
def test_links_that_live_for_ten_seconds_each_keep_the_budget_of_tcp():
    flags = WALK | {"pu": "tcp", "doppler": 70, "bands": 4}
    assert mean("pu_loss", runs(flags, 10_000, 12)) < 0.1


@pytest.mark.slow
def test_a_pu_that_senses_can_start_on_a_channel_that_the_su_had_to_itself():
    traffic = (0.0,) * 20_000 + (3.0,) * 40_000
    (run,) = runs({"pu": "sensing"}, len(traffic), policy="always")
    (result,) = execute(replace(run, pu_traffic=traffic))
    assert result.sends > 15_000 and result.pu_loss < 0.15
