import math
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from controller import ConflictError, ControllerError, Link, LinkConfig, Report
from controller.core.errors import UnorderedError
from tests.helpers import ALWAYS, eager_link, recorded_run, step

snrs = st.none() | st.floats(min_value=0) | st.just(math.nan)
reports = st.builds(
    Report,
    y_p=st.sampled_from(["nack"] * 4 + ["ack", "ack", "idle", "unknown"]),
    y_s=st.sampled_from([None, 1, 2, 3, 4, 4, 4, 5, 5, 6, 6, 7]),
    snr=snrs,
    pu_snr_db=st.none() | st.floats(),
    a_s=st.sampled_from([None] * 6 + [0, 1]),
    slot=st.sampled_from([None] * 30 + [0, 3, 40, 41, 90, 10**9]),
)
configs = st.builds(
    lambda learner, **more: LinkConfig(**learner, **more, pu_rate=3, seed=1),
    st.sampled_from(
        [ALWAYS, {"max_pu_loss": 1}, {"learner": "paper", "pu_min_throughput": 0, "step_size": 1}]
    ),
    lanes=st.sampled_from([1, 1, 3]),
    buffer_size=st.sampled_from([None, 0, 2, 5]),
    arq_deadline=st.sampled_from([None, 1, 3]),
    slot_modulus=st.sampled_from([None, 8, 100]),
    rates=st.sampled_from([None, [2, 5]]),
)


@settings(max_examples=200)
@given(configs, st.lists(reports, min_size=20, max_size=60))
def test_any_reports_settle_each_label_once_and_errors_change_nothing(config, sequence):
    link, issued, settled, previous = Link(config), [], [], None
    for report in sequence:
        before = link.core.dump()
        try:
            decision = link.step(report)
        except UnorderedError:  # it is counted, and no more
            counted = Link.resume(config, before)
            counted.core.count_unordered()
            assert link.core.dump() == counted.core.dump()
            continue
        except ControllerError:
            assert link.core.dump() == before
            continue
        if decision is previous:
            continue
        previous = decision
        settled += decision.decoded + decision.dropped
        assert decision.label not in settled
        assert 0 <= decision.nu <= 2 and 0 <= decision.r_s < math.inf
        if decision.a_s and not decision.retransmission:
            issued.append(decision.label)
    assert sorted(settled + link.resync()) == issued == list(range(1, len(issued) + 1))


def test_a_retry_gets_the_same_decision_and_teaches_nothing():
    link = Link(LinkConfig(seed=1))
    first = step(link, "ack", 2, slot=7, snr=math.nan)
    before = link.core.dump()
    assert step(link, "ACK", 2, slot=7, snr=math.nan) == first
    assert link.core.dump() == before


@pytest.mark.parametrize("slot", [3, 7])
def test_an_old_or_altered_slot_is_a_conflict(slot):
    link = Link()
    step(link, "ack", 2, slot=7)
    with pytest.raises(ConflictError, match=r"expected slot 8.*resync"):
        step(link, "nack", 2, slot=slot)


@pytest.mark.parametrize("gap", [1, 10**9, 2**52])
def test_a_gap_claims_nothing_and_leaves_no_label_behind(gap):
    link = eager_link()
    step(link, "nack", 4)
    decision = step(link, "nack", 3, slot=2 + gap)
    assert (decision.slot, decision.decoded, decision.dropped) == (3 + gap, [], [2])
    assert (decision.label, decision.retransmission) == (1, True)


def test_the_slot_counter_wraps():
    link = Link(LinkConfig(slot_modulus=10_240))
    assert [step(link, "ack", slot=t).slot for t in (10_238, 10_239, 10_239, 2)] == [
        10_239,
        0,
        0,
        3,
    ]
    with pytest.raises(ConflictError, match="expected slot 3"):
        step(link, "ack", slot=10_000)
    with pytest.raises(ValueError, match="slot_modulus"):
        step(link, "ack", slot=10_240)


def test_a_late_decision_counts_as_an_idle_slot():
    decision = step(eager_link(), "nack", 1, a_s=0)
    assert (decision.decoded, decision.dropped, decision.state) == ([], [1], "known")


def test_sending_without_a_decision_is_a_conflict():
    with pytest.raises(ConflictError, match="no decision"):
        step(Link(), "ack", 2, a_s=1)
    with pytest.raises(ConflictError, match="no decision"):
        step(eager_link(), "ack", 2, a_s=1, slot=2)


def test_unheard_feedback_ends_the_window_and_soon_stops_the_su():
    link = eager_link()
    assert step(link, "unknown", 3).state == "unknown"
    assert [step(link, "unknown", 2).a_s for _ in range(9)] == [1] * 6 + [0] * 3
    assert step(link, "ack", 7).a_s == 1


def test_each_lane_has_its_own_chain():
    link = Link(LinkConfig(**ALWAYS, lanes=2))
    slots = [("ack", 7), ("ack", 7), ("nack", 4), ("nack", 4), ("nack", 7), ("nack", 3)]
    decisions = [step(link, *slot) for slot in slots]
    assert [d.slot for d in decisions] == [2, 3, 4, 5, 6, 7]
    assert [d.decoded for d in decisions] == [[], [], [], [], [], [2]]


def test_new_settings_keep_what_was_learned():
    link = recorded_run(Link(LinkConfig(seed=1)), 2000).controller
    learned = link.nu, link.r_s
    link.reconfigure(LinkConfig(max_pu_loss=0.2))
    assert (link.nu, link.r_s) == learned
    with pytest.raises(ConflictError, match="lanes"):
        link.reconfigure(LinkConfig(lanes=8))
    link.resync()
    link.reconfigure(LinkConfig(max_pu_loss=0.2, lanes=8))
    assert (link.nu, link.r_s) == learned
    assert step(link, "ack", slot=0).slot == 8


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"learner": "fixed", "nu": 1}, "needs rate"),
        ({"learner": "paper", "pu_min_throughput": 1}, "needs pu_rate"),
        ({"nu": 1, "rate": 2}, "no effect"),
        ({**ALWAYS, "rates": [1, 3]}, "not one of rates"),
        ({"lanes": 8, "slot_modulus": 10}, "twice lanes"),
        ({"max_pu_loss": 10}, "max_pu_loss"),
    ],
)
def test_contradictory_settings_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        LinkConfig(**settings)


@pytest.mark.parametrize(
    ("imports", "unwanted"),
    [
        ("from controller import Link", "fastapi uvicorn matplotlib numpy sim_client"),
        ("import controller.client", "pydantic msgspec"),
    ],
)
def test_imports_stay_light(imports, unwanted):
    code = f"{imports}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(loaded) & set(unwanted.split())
