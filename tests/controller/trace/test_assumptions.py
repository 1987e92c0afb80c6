"""The audit names what it takes on trust, and holds it against the trace."""

import pytest

from controller.trace import words
from controller.trace.page import page
from sim_client.scenario import describe
from tests.audits import audited, bench, is_green, judged
from tests.helpers import first_is_quick, world_at


@pytest.mark.parametrize(
    ("pu", "sign"),
    first_is_quick(
        [
            ("adaptive", "its rate varies"),
            ("half-sensing", "it pauses"),
            ("backoff", "it pauses"),
            ("sensing", "it pauses"),
        ]
    ),
)
def test_a_pu_that_reacts_speaks_against_a_recovery_of_zero(tmp_path, pu, sign):
    with bench(tmp_path, describe(pu=pu).world, pu_recovery_s=0) as run:
        run.play(3000 if pu == "adaptive" else 60_000)
    result = audited(tmp_path)
    assert run.true_loss > 0.15 and result["verdict"] == "unknown"
    assert f"does not react, but {sign}" in result["reasons"][0]
    (word,) = [each for each in result["assumptions"] if "pu_recovery_s is 0" in each]
    assert word in page([judged(tmp_path)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [{"pu": "harq", "lanes": 3}, {"pu": "voice"}, {"doppler": 2}, {"pu_frame": 5}]
)
def test_one_that_does_not_says_nothing_against_it(tmp_path, flags):
    world = describe(**flags).world
    settings = {"lanes": world.lanes, "arq_deadline": world.arq_deadline}
    with bench(tmp_path, world, max_pu_loss=0.2, pu_recovery_s=0, **settings) as run:
        run.play(30_000)
    assert not any("react" in reason for reason in audited(tmp_path)["reasons"])


def test_each_word_is_listed_only_where_it_was_given(tmp_path):
    with bench(tmp_path / "a", max_pu_loss=0.3) as run:
        run.play(300)
    with bench(tmp_path / "b", pu_rate=2, arq_deadline=4, max_duty=0.5, turn=[1, 3]) as run:
        run.play(3000)
    few, many = (" ".join(audited(tmp_path / name)["assumptions"]) for name in "ab")
    assert "within 5 s" in few and "No other radio" in few and "3 radios take turns" in many
    for word in ("2 bit/s/Hz", "after try 4", "lasts 1 ms"):
        assert word in many and word not in few


def test_a_rate_that_varies_speaks_against_a_fixed_one(tmp_path):
    with bench(tmp_path, describe(pu="adaptive").world, pu_rate=2, max_pu_loss=1) as run:
        run.play(1000)
    assert "has one rate, but its rate varies" in audited(tmp_path)["reasons"][0]


@pytest.mark.parametrize(
    ("limits", "passes"), first_is_quick([({}, True), ({"max_duty": 0.5}, False)])
)
def test_what_was_not_told_is_not_stated_as_a_fact(tmp_path, limits, passes):
    """The PU has 4 tries, and slots of 0.5 ms."""
    with bench(tmp_path, world_at(2, arq_deadline=4), max_pu_loss=0.3, **limits) as run:
        run.slot_ms = 0.5
        run.play(4000 if passes else 40_000)
    result = audited(tmp_path)
    assert run.air.truths()[0].drops and (result["pu_drops"], result["pu_packets"]) == (None, None)
    counted = dict(dict(words.sections(judged(tmp_path), 20))["Counted"])
    assert counted["its dropped packets"] == "not counted"
    assert f"in {run.slot / 2000:.1f} s" in counted["slots"]
    assert is_green(result) == passes
    assert passes or "taken to last 1 ms, but it lasts 0.5 ms" in result["reasons"][0]


def test_without_a_budget_no_loss_is_given(tmp_path):
    with bench(tmp_path, describe(pu="adaptive").world, max_pu_loss=1, pu_floor=0.2) as run:
        run.play(3000)
    result = audited(tmp_path)
    assert run.true_loss > 0.2 and run.links.get("x").link.pu_loss is None
    for part in (result, result["periods"][0]):
        assert (part["pu_loss"], part["pu_loss_error"]) == (None, None)
    assert (result["hidden_pu_loss"], result["worst_1s"]) == (None, None)
    assert "%" not in words.summary(judged(tmp_path))


def test_a_radio_that_never_pauses_is_called_that(tmp_path):
    with bench(tmp_path, learner="fixed", nu=2, rate=2) as run:
        run.play(2000)
    result = audited(tmp_path)
    pu, _ = run.air.truths()
    (reason,) = result["reasons"]
    assert result["pu_loss"] is None and "hardly ever paused" in reason
    assert f"{1 - pu.acks / pu.tries:.0%} of its tries failed" in reason


def test_a_missing_rate_is_named_and_no_time_is_promised(tmp_path):
    with bench(tmp_path, describe(hide_pu_rate=True).world) as run:
        run.play(15_000)
    assert audited(tmp_path)["reasons"] == [
        "the owner's rate was not reported, so what it loses later cannot be measured"
    ]
