"""A verdict is green only on evidence, and the counts are the simulator's own."""

import asyncio
import csv
import json
import re
import shutil
from contextlib import suppress
from dataclasses import replace

import pytest

from controller import ConflictError, LinkConfig, Report
from controller.core.errors import ControllerError
from controller.core.guard.account import Estimate
from controller.service.watch.status import status_of
from controller.trace import words
from controller.trace.folder import files_in
from controller.trace.page import page
from controller.trace.verdict import compared
from controller.trace.verify import verify
from sim_client.runs import execute
from sim_client.scenario import describe
from tests.audits import EPOCH, audited, bench, is_green, judged
from tests.helpers import ROOT, called, first_is_quick, put, state_of, world_at


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound")
    world = world_at(2, arq_deadline=4)
    with bench(path, world, max_pu_loss=0.3, arq_deadline=4, max_duty=0.3, window_s=1) as run:
        run.now -= 0.0005
        run.play(3499)
        run.spoil = {"may_send": False}  # so that no order is left open
        run.play(1)
    return path, run


def test_a_sound_run_is_green_with_a_verdict_for_each_limit(sound):
    result = audited(sound[0])
    assert (result["verdict"], result["reasons"], result["gaps"]) == ("within", [], [])
    limits = {each["name"]: each for each in result["limits"]}
    assert limits.keys() == {"max_pu_failures", "max_duty"}
    assert limits["max_duty"]["verdict"] == "within" and 0.2 < limits["max_duty"]["worst"] <= 0.3


def test_the_page_and_the_audit_give_the_same_figure(sound):
    link = sound[1].links.get("x").link
    result = audited(sound[0])
    assert (result["pu_loss"], result["pu_loss_error"]) == pytest.approx(
        (link.pu_loss, link.pu_loss_error)
    )


@pytest.mark.slow
def test_also_beside_a_pu_that_reacts_and_once_the_pages_span_has_moved_on(tmp_path):
    world = describe(pu="cellular", doppler=0.25, slot_ms=20).world
    with bench(tmp_path, world, lanes=8, arq_deadline=4, slot_ms=20) as run:
        run.play(30_000)
    link = run.links.get("x").link
    first = state_of(link).guard.account.marks[0].slots
    result = audited(tmp_path, since=EPOCH + (first + 0.5) * 0.02)
    assert first > 5000 and result["hidden_pu_loss"]
    assert result["pu_loss"] == pytest.approx(link.pu_loss, abs=2e-4)
    assert result["pu_loss_error"] == pytest.approx(link.pu_loss_error, rel=0.01)


def test_the_csv_adds_up_and_check_serves_a_script(sound, tmp_path):
    done = called("controller", "audit", sound[0], "--csv", tmp_path / "a.csv", "--check")
    assert done.returncode == 0 and done.stdout.startswith(
        "Link x: This link kept the owner protected"
    )
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    result = audited(sound[0])
    assert [row["slots"] for row in rows] == ["1000", "1000", "1000", "500"]
    for key in ("sent", "pu_tries", "pu_acks", "pu_packets", "pu_drops"):
        assert sum(int(row[key]) for row in rows) == result[key] > 0
    assert result["worst_1s"]["pu_loss"] == max(float(row["pu_loss"]) for row in rows[:3])


@pytest.mark.parametrize(
    "flags",
    [
        *first_is_quick(
            [
                {"pu": "nr", "distance": 1, "arq_deadline": 64},
                {"pu": "cqi", "doppler": 20},
                {"pu": "voice"},
            ]
        ),
        {"pu": "backoff", "arq_deadline": 2},
    ],
)
def test_the_counts_are_the_simulators_own(tmp_path, flags):
    """A cell's last tries stay open until their processes come up again, so it gets a pause."""
    run = describe(**flags, slots=4000, max_pu_loss=0.3, trace=tmp_path, link="x")
    if run.world.harq_processes:
        traffic = (3.0,) * 3500 + (0.0,) * 500
        run = replace(run, pu_traffic=traffic)
    (result,) = execute(run)
    found = audited(tmp_path)
    pu = result.pu
    assert (found["pu_tries"], found["pu_acks"]) == (pu.tries, pu.acks)
    packets = (pu.drops, pu.acks + pu.drops) if run.world.arq_deadline else (None, None)
    assert (found["pu_drops"], found["pu_packets"]) == packets
    assert (found["longest_failures"], found["sent"]) == (pu.longest_failures, result.sends)


def test_a_stuck_transmitter_is_counted_traced_and_named(tmp_path):
    with bench(tmp_path, max_pu_loss=0.3, max_duty=0.3, window_s=1) as run:
        run.play(1500)
        refused = 0
        for slot in range(1500, 1900):
            try:
                run.links.step("x", Report(y_p="nack", slot=slot, a_s=1))
            except ConflictError as error:
                run.links.note_refusal("x", error)
                refused += 1
        for _ in range(8):  # as a client does after a 409
            run.links.resync("x")
        run.links.step("x", Report(y_p="nack"))
        status = status_of(run.links.get("x"), run.links)
    assert (status.state, status.ok) == ("Sending without orders", False)
    result = audited(tmp_path)
    assert result["unordered"] == refused > 390 and result["verdict"] == "over"
    assert "without an order" in result["reasons"][1] and "duty cycle" in result["reasons"][0]
    assert verify(files_in(tmp_path / "x")).difference is None


def test_a_refusals_cause_stays_text(tmp_path):
    with bench(tmp_path, max_pu_loss=0.3) as run:
        run.play(100)
        run.links.note_refusal("x", ControllerError("y_p: \x1b[2J\x9b\nLink y"))
    done = called("controller", "audit", tmp_path)
    assert r"y_p: \x1b[2J\x9b\nLink y" in done.stdout and "Link default" not in done.stdout


def test_a_transmission_without_an_order_counts_even_as_the_last_word(tmp_path):
    with bench(tmp_path, max_pu_loss=0) as run:
        run.play(50)
        with pytest.raises(ConflictError):
            run.links.step("x", Report(y_p="nack", slot=50, a_s=1))
    result = audited(tmp_path)
    assert result["verdict"] == "unknown" and "without an order" in result["reasons"][0]


@pytest.mark.parametrize(("y_p", "cause"), [("ack", "never once failed"), ("idle", "never heard")])
def test_a_sniffer_that_always_says_the_same_clears_nobody(tmp_path, y_p, cause):
    with bench(tmp_path) as run:
        run.spoil = {"y_p": y_p}
        run.play(1500)
    result = audited(tmp_path)
    assert result["verdict"] == "unknown" and cause in result["reasons"][0]


def test_a_learner_without_a_guard_is_never_cleared(tmp_path):
    with bench(tmp_path, learner="fixed", nu=0.3, rate=2) as run:
        run.play(1500)
    result = audited(tmp_path)
    assert result["pu_loss"] < 0.05 and result["verdict"] == "unknown"


@pytest.mark.parametrize(
    ("loss", "error", "verdict"),
    [
        (0.07, 0.01, "within"),
        (0.104, 0.01, "at"),
        (0.11, 0.001, "at"),
        (0.11, 0.01, "unknown"),
        (0.117, 0.023, "unknown"),
        (0.1, 0.049, "unknown"),
        (0.046, 0.108, "unknown"),
        (0.125, 0.01, "over"),
        (0.5, 0.108, "over"),
    ],
)
def test_green_is_at_most_a_budget_and_a_quarter_with_two_errors(loss, error, verdict):
    assert compared(Estimate(loss, error), 0.1) == verdict


def test_an_estimate_far_below_zero_is_not_green(tmp_path):
    """The reports say that the PU fails just when it is left alone."""
    with bench(tmp_path, max_pu_loss=0.3, pu_recovery_s=0) as run:
        for _ in range(3000):
            run.spoil = {"y_p": "ack" if run.radio.order(run.slot) else "nack"}
            run.play(1)
    result = audited(tmp_path)
    assert result["pu_loss"] < 0 and "far below zero" in result["reasons"][0]


def test_the_time_that_it_says_it_would_take_is_about_right(tmp_path):
    with bench(tmp_path, max_pu_loss=0.05, pu_recovery_s=0) as run:
        run.play(30_000)
    (reason,) = audited(tmp_path, since=EPOCH + 10, until=EPOCH + 13)["reasons"]
    more = int(re.search(r"about (\d+) s longer", reason)[1])
    assert not is_green(audited(tmp_path, since=EPOCH + 10, until=EPOCH + 13 + more / 4))
    assert is_green(audited(tmp_path, since=EPOCH + 10, until=EPOCH + 13 + 4 * more))


@pytest.mark.slow
def test_a_budget_that_changes_fifty_times_makes_no_false_over(tmp_path):
    with bench(tmp_path) as run:
        for change in range(50):
            run.change(max_pu_loss=0.11 if change % 2 else 0.1)
            run.play(400)
    result = audited(tmp_path)
    assert len(result["periods"]) == 50 and result["verdict"] != "over"


def test_a_slow_radio_has_no_gaps(tmp_path):
    with bench(tmp_path, slot_ms=4000, max_pu_loss=0.3) as run:
        run.play(300)
    result = judged(tmp_path)
    assert result.whole.seconds == 299 * 4 and not result.audit.gaps.count


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """A silence, a pause of 11 s, and then a budget that a learner without a guard overruns."""
    path = tmp_path_factory.mktemp("eventful")
    with bench(path, max_pu_loss=0.05) as run:
        run.play(1000)
        asyncio.run(run.links.silence("x"))
        run.play(1500)
        asyncio.run(run.links.lift_silence("x"))
        run.now += 11
        run.change(max_pu_loss=0.15, learner="fixed", nu=1.3, rate=3.0)
        run.play(1700)
        with suppress(ControllerError):
            put(run.links, "a", LinkConfig())
            for _ in range(50):
                run.links.step("a", Report(y_p="ack", has_data=False))
    return path


def test_a_pause_is_a_gap_and_no_window(eventful):
    result = audited(eventful)
    assert [gap["kind"] for gap in result["gaps"]] == ["pause"] and result["worst_10s"] is None
    assert result["worst_1s"]["slots"] == 1000
    assert audited(eventful, until=EPOCH + 2.4)["gaps"] == []


def test_the_page_opens_with_a_sentence_for_each_link_in_use_worst_first(eventful):
    judgements = [judged(eventful, link) for link in ("a", "default", "x")]
    html = page(judgements)
    summary = words.summary(judgements[2])
    assert html.index("NOT protected") < html.index("Link a.") < html.index("<figure")
    assert "Link default" not in html and "not in use: default" in html
    assert "From 2033-05-18 03:33:33 UTC there was a budget of 15%" in summary
    for mark in ("mean over", "stretch over", "stretch within idle"):
        assert f'class="{mark}"' in html
    assert "the budget from 5% to 15%" in html
    for private in ("(s)", "max_pu_loss", "learner", "guard", "resync", " PU", " SU", "±"):
        assert private not in html


def test_a_trace_of_the_first_format_audits_but_is_never_green(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/trace-format-1.zip", tmp_path)
    done = called("controller", "audit", tmp_path, "--json", "--html", tmp_path / "a.html")
    kept, over = json.loads(done.stdout)
    assert done.returncode == 0 and (kept["verdict"], over["verdict"]) == ("unknown", "over")
    assert kept["slots"] == 400 and 0.02 < kept["pu_loss"] < 0.15 and kept["pu_tries"] is None
    assert "may be biased" in kept["reasons"][0] and not kept["gaps"]
    assert "another release" in verify(files_in(tmp_path / "kept")).difference
