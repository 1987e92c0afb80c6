"""A verdict is green only on evidence, and the counts are the simulator's own."""

import asyncio
import csv
import json
import shutil
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import pytest

from controller import ConflictError, LinkConfig, Report
from controller.core.errors import ControllerError
from controller.core.guard.account import Books
from controller.core.guard.limits import Failures
from controller.service.registry import Registry
from controller.service.watch.status import status_of
from controller.storage.store import Store
from controller.trace import findings, words
from controller.trace.audit import Audit, Period
from controller.trace.folder import MAX_BACKLOG, TraceFolder, files_in
from controller.trace.page import page
from controller.trace.tally import Stretch
from controller.trace.tracer import Tracer
from controller.trace.verdict import Judgement
from controller.trace.verify import verify
from sim_client.runs import execute
from sim_client.scenario import describe
from sim_client.world.air import SnrAir
from sim_client.world.radio import Radio
from tests.helpers import ROOT, called, changed, first_is_quick, put, state_of, world_at

EPOCH = 2e9


class Bench:
    """A server's link `x` beside the paper's PU, with a clock that a test can move."""

    def __init__(self, folder, config, world):
        self.now = EPOCH
        self.slot = 0
        self.spoil = {}
        self.links = Registry(Store(), {"x": config}, Tracer(folder, lambda: self.now))
        self.radio = Radio(world, self, SnrAir(world, 0), 0)

    def step(self, report):
        return self.links.step("x", changed(report, **self.spoil))

    def play(self, slots):
        for _ in range(slots):
            while self.links.tracer.folder.backlog > MAX_BACKLOG / 2:  # else lines would be lost
                time.sleep(0.01)
            self.now += self.links.get("x").link.config.slot_ms / 1000
            self.radio.play(self.slot)
            self.slot += 1

    def change(self, **settings):
        put(self.links, "x", self.links.get("x").link.config.model_copy(update=settings))


@contextmanager
def bench(path, world=None, **settings):
    with closing(TraceFolder(path)) as folder:
        folder.begin()
        yield Bench(folder, LinkConfig(seed=0, **settings), world or world_at(2))


def judged(path, link="x", **span):
    return Judgement(Audit(link, **span).read(files_in(path / link)))


def audited(path, link="x", **span):
    return findings.as_dict(judged(path, link, **span))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound")
    with bench(path, max_pu_loss=0.3, arq_deadline=4, max_duty=0.3, window_s=1) as run:
        run.radio = Radio(world := world_at(2, arq_deadline=4), run, SnrAir(world, 0), 0)
        run.play(3500)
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
    assert (found["pu_tries"], found["pu_drops"]) == (pu.tries, pu.drops)
    assert (found["pu_acks"], found["pu_packets"]) == (pu.acks, pu.acks + pu.drops)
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
    assert "without an order" in result["reasons"][1] and "max_duty" in result["reasons"][0]
    assert verify(files_in(tmp_path / "x")).difference is None


def test_a_refused_report_keeps_the_verdict_from_being_green(tmp_path):
    with bench(tmp_path, max_pu_loss=0.3) as run:
        run.play(1500)
        run.links.note_refusal("x", ControllerError("y_p: \x1b[2J"))
    done = called("controller", "audit", tmp_path, "--check")
    assert done.returncode == 1 and "1 of the radio's reports were refused" in done.stdout
    assert "\x1b" not in done.stdout and "Link default" not in done.stdout
    result = audited(tmp_path)
    assert [each["verdict"] for each in result["limits"] + result["periods"]] == ["unknown"] * 2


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


def estimated(loss, error, budgets=(0.1,)):
    audit = Audit("x")
    for budget in budgets:
        books = Books(got=1000 * (1 - loss), direct=1000 * loss, allowed=1000 * budget)
        books.direct_variance = (1000 * error) ** 2
        stretch = Stretch(slots=1000, seconds=1, sent=100, tries=1000, acks=600, books=books)
        audit.periods.append(Period(budget, stretch))
        audit.whole.add(stretch)
    return Judgement(audit)


@pytest.mark.parametrize(
    ("loss", "error", "verdict"),
    [
        (0.07, 0.01, "within"),
        (0.11, 0.01, "at"),
        (0.125, 0.01, "over"),
        (0.046, 0.108, "unknown"),
        (-0.043, 0.003, "unknown"),
        (0.5, 0.108, "over"),
    ],
)
def test_an_estimate_counts_only_if_it_says_something(loss, error, verdict):
    judgement = estimated(loss, error)
    assert judgement.verdict == verdict and bool(judgement.reasons) == (
        verdict in ("over", "unknown")
    )


def test_one_period_that_is_clearly_over_decides_but_one_of_many_by_chance_does_not():
    assert estimated(0.15, 0.02, budgets=[0.1, 0.5]).verdict == "over"
    assert estimated(0.15, 0.02, budgets=[0.1] + [0.5] * 49).verdict == "within"


@pytest.mark.slow
def test_a_budget_that_changes_fifty_times_makes_no_false_over(tmp_path):
    with bench(tmp_path) as run:
        for change in range(50):
            run.change(max_pu_loss=0.11 if change % 2 else 0.1)
            run.play(400)
    result = audited(tmp_path)
    assert len(result["periods"]) == 50 and result["verdict"] in ("at", "within")


@pytest.mark.plain
def test_a_transmission_under_a_broken_limit_is_over(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.core.guard.terms.broken_limit", lambda *_: None)
    with bench(tmp_path, max_pu_loss=1, max_pu_failures=3, pu_floor=1.5, window_s=0.2) as run:
        run.play(600)
    result = audited(tmp_path)
    assert [each["verdict"] for each in result["limits"]] == ["over"] * 2 == [result["verdict"]] * 2


@pytest.mark.plain
def test_so_is_a_single_one_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(Failures, "forbids", lambda _, meter, bound: meter.runs.under_su > bound)
    with bench(tmp_path, max_pu_loss=1, max_pu_failures=3) as run:
        run.play(300)
    assert audited(tmp_path)["verdict"] == "over"


def test_limits_that_were_kept_are_within_or_at(tmp_path):
    with bench(tmp_path, max_pu_loss=1, max_pu_failures=3, pu_floor=0.1, window_s=0.2) as run:
        run.play(600)
    verdicts = {each["name"]: each["verdict"] for each in audited(tmp_path)["limits"]}
    assert verdicts == {"max_pu_failures": "at", "pu_floor": "within"}


def test_times_are_the_airs_and_a_slow_radio_has_no_gaps(tmp_path):
    with bench(tmp_path, slot_ms=4000, max_pu_loss=0.3) as run:
        run.play(300)
    result = judged(tmp_path)
    assert result.audit.whole.seconds == 1200 and not result.audit.gaps.count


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
    sentence = words.sentence(judgements[2])
    assert html.index("NOT protected") < html.index("Link a.") < html.index("<figure")
    assert "Link default" not in html and "not in use: default" in html
    assert "against a budget of 15.0% from 2033-05-18 03:33:33 UTC, and most in the 1 s" in sentence
    for mark in ("mean over", "silence", "change", "gap"):
        assert f'class="{mark}"' in html
    assert "The operator changed learner" in html and "the budget from 5% to 15%" in html


def test_a_trace_of_the_first_format_audits_but_is_never_green(tmp_path):
    shutil.unpack_archive(ROOT / "tests/fixtures/trace-format-1.zip", tmp_path)
    done = called("controller", "audit", tmp_path, "--json", "--html", tmp_path / "a.html")
    kept, over = json.loads(done.stdout)
    assert done.returncode == 0 and (kept["verdict"], over["verdict"]) == ("unknown", "over")
    assert kept["slots"] == 400 and 0.02 < kept["pu_loss"] < 0.15 and kept["pu_tries"] is None
    assert "may be biased" in kept["reasons"][0] and not kept["gaps"]
    assert "another release" in verify(files_in(tmp_path / "kept")).difference
