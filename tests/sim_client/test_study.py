"""Experiments from Python, a legacy user of one's own, and the forecast."""

import importlib
import json
import threading

import joblib
import pytest

from sim_client import LegacyUser, compare
from sim_client.runs import execute, figures_of
from sim_client.scenario import describe
from tests.helpers import called, command, first_is_quick

MINE = """
from sim_client import LegacyUser

class Shy(LegacyUser):
    arq_deadline = 2
    recovery_slots = 10

    def sends(self, su_was_on_air):
        return not su_was_on_air
"""


@pytest.mark.slow
def test_a_row_is_what_run_prints_whatever_the_jobs(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    exec(MINE, names := {})
    contenders = {"ours": "adaptive", "mine": lambda: lambda view: view.rate}
    study = {"vary": {"max_pu_loss": [0.05, 0.3]}, "seeds": 2, "pu": names["Shy"], "slots": 500}
    rows = compare(contenders, **study, jobs=2, doppler=5)
    assert rows == compare(contenders, **study, jobs=1, doppler=5)
    labels = [(row["name"], row["max_pu_loss"], row["seed"]) for row in rows]
    assert labels == [(n, b, s) for n in contenders for b in (0.05, 0.3) for s in (0, 1)]
    flags = "--pu", "mine:Shy", "--slots", 500, "--doppler", 5, "--max-pu-loss", 0.3, "--seed", 1
    printed = json.loads(command("sim_client", "run", *flags, "--json", cwd=tmp_path).stdout)
    del printed["inputs"], printed["optimum"]
    assert (
        rows[3].items() >= ({"name": "ours", "seed": 1} | printed).items()
        and printed["pu_throughput"] > 0
    )
    assert len({row["pu_throughput_alone"] for row in rows}) == 2  # one for each seed


AGENT = """
class Tiring:
    calls = 0

    def __call__(self, view):
        self.calls += 1
        return view.rate if self.calls < {limit} else None

AGENT = Tiring()

def make():
    return AGENT
"""


def shares_on_air(contender, jobs):
    rows = compare({"a": contender, "b": contender}, seeds=2, slots=400, max_pu_loss=1, jobs=jobs)
    return [row["on_air"] for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_each_run_has_todays_code_and_an_agent_of_its_own(tmp_path, monkeypatch, jobs):
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / f"tiring{jobs}.py"
    path.write_text(AGENT.format(limit=41))
    module = importlib.import_module(path.stem)
    agent = module.Tiring()
    for contender in (module.make, lambda: agent):
        assert shares_on_air(contender, jobs) == [0.1] * 4
    assert agent.calls == module.AGENT.calls == 0
    path.write_text(AGENT.format(limit=101))
    for contender in (module.make, f"{path.stem}:make"):
        assert shares_on_air(contender, jobs) == [0.25] * 4


@pytest.mark.slow
def test_so_has_one_whose_agent_lives_in_another_module_of_its_folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/kept.py").write_text(AGENT.format(limit=41))
    (tmp_path / "agents/mine.py").write_text("from agents import kept\nmake = kept.make\n")
    assert shares_on_air("agents.mine:make", jobs=1) == [0.1] * 4


def test_an_agent_that_cannot_be_copied_is_named():
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"lock.*make that in the factory"):
        compare({"mine": lambda: lock})


def test_a_row_names_its_true_seed_and_has_one_value_in_each_cell():
    rows = compare({"": "adaptive"}, {"seed": [7, 9]}, seeds=2, slots=300, links=2, jobs=1)
    assert [row["seed"] for row in rows] == [7, 8, 9, 10]
    assert rows[1] == compare({"": "adaptive"}, seed=8, slots=300, links=2)[0]
    assert not [value for value in rows[0].values() if isinstance(value, dict | list)]
    assert rows[0]["optimum_nu"] == pytest.approx(1.0087, abs=1e-4) and rows[0]["su_throughput_2"]


@pytest.mark.slow
def test_a_backend_that_returns_no_generator_serves_too():
    class Plain(joblib.parallel.ThreadingBackend):
        supports_retrieve_callback = supports_return_generator = False  # as Ray's

    with joblib.parallel_config(backend=Plain()):
        rows = compare({"": "adaptive"}, seeds=2, slots=300, jobs=2)
    assert rows == compare({"": "adaptive"}, seeds=2, slots=300, jobs=1)


class Wild(LegacyUser):
    def choose_rate(self):
        return -1


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"doppler": -5}, "from 0 to 500"),
        ({"pu_activity": 50}, "share of 1"),
        ({"bands": 0}, "bands takes a number from 1"),
        ({"lanes": 1.5}, "whole number"),
        ({"moving": "no"}, "True or False"),
        ({"dopler": 5}, "dopler"),
        ({"pu": dict}, "not a subclass"),
        ({"pu": "wifi"}, "MODULE:CLASS"),
        ({"pu": Wild}, "chose a rate of -1"),
        ({"vary": {"doppler": 5}}, "a list of values"),
        ({"vary": {"doppler": [5]}, "doppler": 3}, "both varied and fixed"),
        ({"seeds": 0}, "seeds"),
        ({"max_pu_drops": 0.01}, "arq_deadline"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        compare({"ours": "adaptive"}, slots=10, **keywords)


def test_a_pu_that_does_not_say_how_soon_it_recovers_gets_the_default():
    assert describe(pu=LegacyUser).config().pu_recovery_s == 5
    assert describe(pu="cqi", slot_ms=0.5).config().pu_recovery_s == 0.3
    assert describe(pu="cqi", pu_recovery_s=2).config().pu_recovery_s == 2


UNSEEN = {"su_snr_db": 15, "su_to_pu_snr_db": 7}
TRUE = UNSEEN | {"pu_snr_db": 16, "pu_to_su_snr_db": 9, "pu_rate": 2.5}


def listened(path, slots, **flags):
    execute(describe(**TRUE, **flags, max_pu_loss=0, slots=slots, trace=path, seed=7))


def test_the_forecast_fits_what_listening_shows_and_asks_for_the_rest(tmp_path):
    listened(tmp_path, 4000, pu="voice", doppler=40)
    world = describe(pu_trace=tmp_path, **UNSEEN).world
    assert (world.doppler, world.arq_deadline) == (pytest.approx(40, rel=0.25), 4)
    assert world.scenario.pu_snr == pytest.approx(10**1.6, rel=0.3)
    assert world.scenario.pu_to_su_snr == pytest.approx(10**0.9, rel=0.3)
    with pytest.raises(ValueError, match="could not show --su-snr-db and --su-to-pu-snr-db"):
        describe(pu_trace=tmp_path)
    flags = "--pu-trace", tmp_path, "--su-snr-db", 15, "--su-to-pu-snr-db", 7, "--slots", 300
    assert "a recording, which cannot react" in called("sim_client", "run", *flags).stdout


def test_a_link_that_was_not_silenced_gives_no_forecast(tmp_path):
    execute(describe(slots=300, trace=tmp_path))
    with pytest.raises(ValueError, match="no slot of a silenced link"):
        describe(pu_trace=tmp_path, **UNSEEN)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    first_is_quick(
        [
            {},
            {"pu": "voice"},
            {"pu_activity": 0.5, "doppler": 70},
            {"pu": "nr", "doppler": 70},
            {"doppler": 5},
        ]
    ),
)
def test_a_forecast_is_within_a_fifth_of_a_real_run(tmp_path, flags):
    listened(tmp_path, 30_000, **flags)
    forecast = figures_of(describe(pu_trace=tmp_path, **UNSEEN, slots=30_000))
    real = figures_of(describe(**TRUE, **flags, slots=30_000, seed=1))
    print(flags, forecast["su_throughput"], real["su_throughput"])
    assert forecast["su_throughput"] == pytest.approx(real["su_throughput"], rel=0.2)
