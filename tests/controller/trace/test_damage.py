"""A run that was over its budget in the middle, and all that can happen to its trace."""

import gzip
import json
import os
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import Link
from controller.core.report import SlotReport
from controller.service.watch.status import status_of
from controller.trace import findings, folder
from controller.trace.folder import TraceFolder, files_in
from controller.trace.page import page
from controller.trace.reading import find_links
from controller.trace.verify import verify
from sim_client.traced import TracedLink, tracing
from tests.audits import EPOCH, audited, bench, judged
from tests.helpers import eventually

SLOTS = 900


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folder, "_LARGEST_FILE", 150_000)
        with bench(path, max_pu_loss=1) as run:
            run.play(300)
            run.change(max_pu_loss=0.05, learner="fixed", nu=1.7, rate=3.0)
            run.play(300)
            run.change(max_pu_loss=1.0)
            run.play(300)
    assert len(files_in(path / "x")) > 3 and audited(path)["verdict"] == "over"
    return path


@pytest.fixture
def trace(original, tmp_path):
    return shutil.copytree(original, tmp_path / "t")


def text_of(path):
    content = path.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def edit(path, change, number=0):
    lines = text_of(path).splitlines()
    line = json.loads(lines[number])
    changed = change(line)
    lines[number] = changed if isinstance(changed, bytes) else json.dumps(line).encode()
    path.write_bytes(gzip.compress(b"\n".join(lines) + b"\n"))


def cut_lines(path, share):
    lines = text_of(path).splitlines(keepends=True)
    path.write_bytes(gzip.compress(b"".join(lines[: int(share * (len(lines) - 1))])))


def step_clock(path, share):
    lines = list(map(json.loads, text_of(path).splitlines()))
    for line in lines:
        line["time"] += 3600 if share > 0.5 else -3600
    path.write_bytes(gzip.compress("".join(json.dumps(line) + "\n" for line in lines).encode()))


DAMAGE = {
    "emptied": lambda path, share: path.write_bytes(b""),
    "cut": lambda path, share: os.truncate(path, int(share * (path.stat().st_size - 20))),
    "cut between lines": cut_lines,
    "lost": lambda path, share: path.unlink(),
    "doubled": lambda path, share: path.write_bytes(2 * path.read_bytes()),
    "copied": lambda path, share: shutil.copy(
        path, path.with_name("20400101T000000.000000Z.jsonl.gz")
    ),
    "unpacked": lambda path, share: path.write_bytes(text_of(path)),
    "clock": step_clock,
}


def passes(path):
    files = files_in(path / "x")
    found = verify(files)
    return found if found.slots and not (found.difference or found.unchecked) else None


@given(
    harms=st.dictionaries(
        st.integers(0, 4), st.tuples(st.sampled_from(list(DAMAGE)), st.floats(0, 1)), max_size=5
    ),
    span=st.sampled_from([{}, {"until": EPOCH + 10}, {"since": EPOCH - 10}]),
)
@settings(max_examples=60)
def test_what_is_left_is_never_green_and_verify_passes_nothing_that_it_skipped(
    original, harms, span
):
    with tempfile.TemporaryDirectory() as name:
        path = shutil.copytree(original, Path(name, "t"))
        files = files_in(path / "x")
        last = len(files) - 1
        for index, (kind, share) in harms.items():
            if index <= last:
                DAMAGE[kind](files[index], share)
        judgement = judged(path, **span)
        # A clock that jumps ahead looks like a stop, so a span may hold just the good part.
        is_out_of_span = span and any(kind == "clock" for kind, _ in harms.values())
        assert judgement.reasons or (is_out_of_span and judgement.whole.slots <= SLOTS / 3)
        assert page([judgement]) and json.dumps(findings.as_dict(judgement), allow_nan=False)
        if found := passes(path):
            assert found.slots + found.earlier == SLOTS
            assert found.slots == audited(path)["slots"]


@pytest.mark.parametrize("kind", ["emptied", "cut", "lost", "doubled", "copied"])
@pytest.mark.parametrize("index", [1, -1])
def test_each_harm_is_a_gap_and_fails_verify(trace, kind, index):
    DAMAGE[kind](files_in(trace / "x")[index], 0.5)
    result = audited(trace)
    assert result["gaps"] and not passes(trace)
    assert any("the record" in reason for reason in result["reasons"])


def test_a_file_that_was_unpacked_under_its_old_name_reads_like_a_clean_one(trace, original):
    DAMAGE["unpacked"](files_in(trace / "x")[1], 0)
    assert audited(trace) == audited(original) and passes(trace).slots == SLOTS


def test_a_file_that_was_cut_between_lines_is_not_taken_for_a_kill(trace):
    cut_lines(files_in(trace / "x")[1], 0.9)
    assert not passes(trace)


def test_an_empty_first_file_is_not_taken_for_a_start_that_was_pruned(trace):
    files_in(trace / "x")[0].write_bytes(b"")
    assert "is empty" in verify(files_in(trace / "x")).unchecked


def test_a_kill_excuses_only_so_many_slots(trace, monkeypatch):
    files = files_in(trace / "x")
    cut_lines(files[1], 0.5)
    edit(files[2], lambda line: line.update(follows=False))
    lost = passes(trace).lost_to_kills
    monkeypatch.setattr("controller.trace.verify.MOST_LOST_TO_A_KILL", lost - 1)
    assert lost > 10 and not passes(trace)


def test_a_line_after_the_end_of_a_file_fails_verify(trace):
    path = files_in(trace / "x")[-1]
    line = json.dumps({"time": EPOCH, "event": "silence", "silenced": True})
    path.write_bytes(gzip.compress(text_of(path) + line.encode() + b"\n"))
    assert "follows the file's end" in verify(files_in(trace / "x")).difference


def test_a_clock_that_was_once_ahead_hides_nothing_from_until(trace):
    for path in files_in(trace / "x")[1:-1]:
        step_clock(path, 1)
    result = audited(trace, until=EPOCH + 10)
    assert result["verdict"] == "unknown" and "pause" in {gap["kind"] for gap in result["gaps"]}


@pytest.mark.parametrize(
    ("number", "change"),
    [
        (0, lambda line: line["settings"].update(max_pu_loss=0.9)),
        (0, lambda line: line["settings"].update(max_pu_loss="0.1")),
        (0, lambda line: line["books"].update(visible=0)),
        (0, lambda line: line.update(release="\x1b]0;x\x07", state="")),
        (5, lambda line: line["pu"].update(drops=7)),
        (5, lambda line: line["limits"].update(max_pu_failures=99)),
        (5, lambda line: line.update(time=1000 * line["time"])),
        (5, lambda line: line.update(slots=10**400)),
        (5, lambda line: line["report"].update(y_p="\x1b[2J")),
        (5, lambda line: b'{"time": 1, "event": "x", "old": ' + b"[" * 100_000 + b"}"),
        (5, lambda line: line["books"].update(got=1e308, visible_variance=-1e308)),
    ],
)
def test_an_edited_line_fails_verify_and_breaks_no_audit(trace, number, change):
    edit(files_in(trace / "x")[1], change, number)
    judgement = judged(trace)
    assert not passes(trace) and page([judgement])
    assert json.dumps(findings.as_dict(judgement), allow_nan=False)


def test_the_plain_file_wins_over_an_empty_one_beside_it(trace, original):
    packed = files_in(trace / "x")[-1]
    packed.with_suffix("").write_bytes(text_of(packed))
    packed.write_bytes(b"")
    assert audited(trace) == audited(original)
    with tracing(trace):
        pass
    assert audited(trace) == audited(original) and not packed.with_suffix("").exists()


def test_a_compressed_file_is_on_the_disk_before_its_source_goes(tmp_path, monkeypatch):
    sources = []
    monkeypatch.setattr(
        os, "fsync", lambda _: sources.append(len(list(tmp_path.glob("x/*.jsonl"))))
    )
    with tracing(tmp_path) as files:
        TracedLink(Link(), "x", files).step(SlotReport(y_p="ack"))
    assert sources == [1, 1] and not list(tmp_path.glob("x/*.jsonl"))


def test_folders_that_are_no_links_are_neither_read_nor_pruned(trace):
    (trace / "lost+found").mkdir(mode=0)
    copy = shutil.copytree(trace / "x", trace / "x (copy)")
    assert list(find_links(trace, None)) == ["default", "x"]
    with closing(TraceFolder(trace, limit_mb=0.001)) as files:
        files.begin()
    assert not files_in(trace / "x") and len(files_in(copy)) > 3 and files.failure is None


def test_a_trace_that_is_still_being_written_has_no_gap_at_its_end(tmp_path):
    with bench(tmp_path) as run:
        run.play(50)
        eventually(lambda: (tmp_path / "x").exists() and audited(tmp_path)["slots"] == 50)
        assert audited(tmp_path)["gaps"] == []
        copy = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-copy"))
    assert [gap["kind"] for gap in audited(copy)["gaps"]] == ["unfinished"] and not passes(copy)


@pytest.mark.parametrize("cause", ["too slow", "too small"])
def test_lines_that_are_lost_show_in_the_status(tmp_path, monkeypatch, cause):
    with bench(tmp_path) as run:
        files = run.links.tracer.folder
        if cause == "too slow":
            monkeypatch.setattr(folder, "MAX_BACKLOG", 10_000)
        else:
            files._limit = 1000
        eventually(lambda: run.play(200) or (files.lost_lines and run.slot > 100))
        status = status_of(run.links.get("x"), run.links)
    assert (status.state, status.ok) == ("Trace failing", False) and cause in status.advice
