"""The audit's limits, against the PU's own counts."""

import pytest

from controller.core.guard.limits import Failures
from controller.trace import words
from sim_client.world.flaws import Faults
from tests.audits import EPOCH, audited, bench, is_green, judged, verdicts
from tests.helpers import ALWAYS, world_at

GREEDY = ALWAYS | {"max_pu_loss": 1, "arq_deadline": 2, "window_s": 1}
WORLD = world_at(2, arq_deadline=2)


def limits_of(result):
    return {each["name"]: each for each in result["limits"]}


def test_limits_that_were_kept_have_their_window_and_their_worst(tmp_path):
    limits = {"max_pu_failures": 3, "pu_floor": 1.2, "max_pu_drops": 0.3, "max_duty": 0.4}
    with bench(tmp_path, WORLD, **GREEDY, **limits) as run:
        run.play(4000)
    result = audited(tmp_path)
    assert is_green(result) and limits_of(result).keys() == limits.keys()
    for name, limit in limits_of(result).items():
        assert limit["worst"] == pytest.approx(run.counts.worst(name), rel=0.003)
        assert limit["window_s"] == (None if name == "max_pu_failures" else 1)
        assert limit["verdict"] == "within" and EPOCH < limit["worst_at"] <= run.now


@pytest.mark.parametrize("limit", [{"pu_floor": 1.2}, {"max_pu_drops": 0.3}])
def test_one_that_is_exceeded_is_called_so_though_the_guard_kept_its_rule(tmp_path, limit):
    """The PU's own channel fails for a moment."""
    with bench(tmp_path, WORLD, **GREEDY, **limit) as run:
        run.play(3000)
        run.spoil = {"y_p": "nack"}
        run.play(300)
        run.spoil = {}
        run.play(5000)
    result = audited(tmp_path)
    (found,) = result["limits"]
    assert result["verdict"] == found["verdict"] == "over"
    assert 3.2 < found["worst_at"] - EPOCH < 4.1
    assert verdicts(result) == ["within", "over", "within"]
    ((_, row),) = dict(words.sections(judged(tmp_path), 20))["The owner's limits"]
    assert row.startswith(("EXCEEDED", "MISSED")) and "in any 1 s" in row and "03:33:2" in row


def test_one_that_the_pu_misses_alone_is_neither_green_nor_the_links_fault(tmp_path):
    with bench(tmp_path, WORLD, **GREEDY, pu_floor=3.0) as run:
        run.play(1500)
    result = audited(tmp_path)
    assert (result["sent"], result["verdict"]) == (0, "unknown")
    assert result["limits"][0]["verdict"] == "over" and "had been quiet" in result["reasons"][0]


def test_reports_that_were_lost_cannot_confirm_a_limit_nor_break_it(tmp_path):
    with bench(tmp_path, WORLD, Faults(lost=0.3), **GREEDY, pu_floor=1.6) as run:
        run.play(3000)
    assert run.counts.worst("pu_floor") > 1.6
    result = audited(tmp_path)
    assert result["verdict"] == result["limits"][0]["verdict"] == "unknown"


def test_a_floor_without_a_rate_is_not_counted(tmp_path):
    with bench(tmp_path, WORLD, **GREEDY, pu_floor=0.1) as run:
        run.spoil = {"pu_rate": None}
        run.play(1500)
    (floor,) = audited(tmp_path)["limits"]
    assert (floor["worst"], floor["verdict"], run.radio.result.sends) == (None, "unknown", 0)


def test_a_new_limit_is_not_held_against_the_time_before_it(tmp_path):
    with bench(tmp_path, world_at(2, arq_deadline=2, lanes=8), **GREEDY, lanes=8) as run:
        run.play(1500)
        run.change(max_pu_failures=1, max_duty=0.0)
        run.play(1500)
    assert is_green(audited(tmp_path))


@pytest.mark.plain
@pytest.mark.parametrize("limit", [{"max_pu_failures": 3}, {"max_pu_drops": 0.2}])
def test_one_phone_of_many_can_exceed_a_limit(tmp_path, monkeypatch, limit):
    """Phone 7 has every tenth slot, and always fails. The guard is kept from seeing that."""
    monkeypatch.setattr("controller.core.guard.phones.forbidding_limit", lambda *_: None)
    with bench(tmp_path, **GREEDY | {"arq_deadline": 1}, **limit) as run:
        for slot in range(1500):
            run.spoil = {"y_p": "ack", "pu_id": 1} if slot % 10 else {"y_p": "nack", "pu_id": 7}
            run.play(1)
    (found,) = audited(tmp_path)["limits"]
    assert (found["verdict"], found["pu_id"]) == ("over", 7)


@pytest.mark.plain
def test_a_single_failure_too_many_is_over(tmp_path, monkeypatch):
    monkeypatch.setattr(Failures, "forbids", lambda _, meter, bound, __: meter.runs.at_risk > bound)
    with bench(tmp_path, max_pu_loss=1, max_pu_failures=3) as run:
        run.play(300)
    result = audited(tmp_path)
    assert (result["verdict"], result["limits"][0]["worst"]) == ("over", 4)
