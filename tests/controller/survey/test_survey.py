import gzip
import json
from collections import Counter
from functools import partial

import pytest

from controller import LinkConfig
from controller.wire import text_file
from sim_client.runs import execute
from sim_client.scenario import describe
from tests.cell_logs import HEADER, Sent, cell, counts, enb, gnb, sniffer, written
from tests.helpers import called

CELL = cell(25_000, load=0.1)
STATIONS = {
    "gNB 25.10": gnb,
    "gNB at the level debug": partial(gnb, release="debug"),
    "eNB 23.11": enb,
    "eNB 18.12": partial(enb, release="18.12"),
}


def surveyed(path, *flags):
    done = called("controller", "survey", path, "--json", *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def refusal(path, *flags):
    done = called("controller", "survey", path, *flags)
    assert done.returncode == 2 and not done.stdout
    return done.stderr


def figures(survey):
    return survey["pu_tries"], survey["pu_failures"], survey["pu_drops"]


@pytest.mark.parametrize("write", STATIONS.values(), ids=STATIONS)
def test_a_base_stations_log_gives_the_cells_own_counts(tmp_path, write):
    path = written(tmp_path, write(CELL))
    survey = surveyed(path)
    tries = [t for t in CELL if not t.is_control]
    assert figures(survey) == counts(CELL)
    assert survey["slots"] == CELL[-1].slot - CELL[0].slot + 1
    assert survey["busy"] == len({t.slot for t in tries}) / survey["slots"]
    assert {p["pu_id"]: p["tries"] for p in survey["phones"]} == Counter(t.rnti for t in tries)
    assert (survey["settings"]["lanes"], survey["settings"]["arq_deadline"]) == (4, 4)
    for first, end in ((0, 4), (13, 14), (13, 15), (14, 24)):
        narrow = surveyed(path, "--prbs", f"{first}:{end}")
        assert figures(narrow) == counts(CELL, range(first, end))


@pytest.mark.parametrize("write", [partial(gnb, release="23.10"), enb], ids=["gNB", "eNB"])
def test_a_repeat_is_known_by_its_process_where_it_says_version_0(tmp_path, write):
    sent = cell(8000, failing=0.6, deadline=5)
    survey = surveyed(written(tmp_path, write(sent)))
    assert figures(survey) == counts(sent, deadline=5) and survey["pu_drops"] > 10
    assert survey["settings"]["arq_deadline"] == 5


def test_a_sniffers_grants_count_once_and_its_pauses_not_at_all(tmp_path):
    first, second = cell(3000, load=0.2, seed=1), cell(2000, load=0.2, seed=2)
    survey = surveyed(written(tmp_path, sniffer(first) + sniffer(second, seconds_later=300)))
    tries = [t for t in first + second if not t.is_control]
    assert figures(survey) == (len(tries), None, None)
    assert survey["pu_repeated"] == sum(t.attempt > 1 for t in tries)
    assert survey["slots"] == pytest.approx(5000, abs=30)
    assert survey["settings"] == {"harq_processes": 16, "lanes": 2, "arq_deadline": 4, "slot_ms": 1}
    assert [p["failures"] for p in survey["phones"]] == [None] * 3
    assert "K2 varies" in str(survey["warnings"])


@pytest.mark.parametrize(("write", "slots"), [(gnb, 25_011), (enb, 25_011), (sniffer, 15 + 13)])
def test_a_pause_of_several_wraps_is_an_empty_cell_only_to_the_cell_itself(tmp_path, write, slots):
    sent = [Sent(slot, 70, bit=slot // 10 % 2) for slot in (10_000, 10_010, 35_000, 35_010)]
    assert surveyed(written(tmp_path, write(sent)))["slots"] == slots


def test_a_tdd_frame_and_a_wider_spacing_are_found(tmp_path):
    sent = cell(20_000, load=0.3, tdd="DDDDDDDSUU")
    survey = surveyed(written(tmp_path, gnb(sent, per_frame=20)), "--prbs", "4:14")
    assert (survey["frame"], survey["settings"]["slot_ms"]) == ("--------UU" * 2, 0.5)
    assert survey["allowed"] == pytest.approx(0.2, abs=0.001)
    assert "may_send" in str(survey["warnings"])
    assert "TDD" not in str(surveyed(written(tmp_path, gnb(CELL)))["warnings"])


def test_lines_that_threads_wrote_out_of_order_change_nothing(tmp_path):
    lines = [line for line in gnb(CELL[:600], "23.10").splitlines(True) if "[PHY" in line]
    clean = surveyed(written(tmp_path, "".join(lines)))
    lines[::2], lines[1::2] = lines[1::2], lines[::2]
    assert surveyed(written(tmp_path, "".join(lines))) == clean
    assert "No line gives K2" in str(clean["warnings"])


@pytest.mark.parametrize("write", [gnb, enb, sniffer])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(f"\ufeffour run\n\n{text}\n\n".encode()),
        lambda text: text.replace("[I]", "\x1b[32m[I]\x1b[0m").encode(),
    ],
)
def test_a_log_as_people_save_it_reads_like_a_clean_one(tmp_path, write, saved):
    path = written(tmp_path, write(CELL[:200]))
    clean = surveyed(path)
    path.write_bytes(saved(path.read_text()))
    assert surveyed(path) == clean


def test_a_sniffers_table_from_a_spreadsheet_reads_alike_unless_it_was_rounded(tmp_path):
    text = sniffer(CELL[:200])
    clean = surveyed(written(tmp_path, text))
    assert surveyed(written(tmp_path, text.replace(",", ";").replace(".", ","))) == clean
    assert "no header is above it" in refusal(written(tmp_path, f"1,2,3,C-RNTI,0_1,2\n{text}"))
    assert "rounded" in refusal(written(tmp_path, f"{HEADER}1.77E+09,1,1,70,0_1,2,14,0,9,80,1,0,0"))


@pytest.mark.parametrize("write", [gnb, enb, sniffer])
def test_a_torn_line_is_told_of_and_many_are_refused(tmp_path, write):
    text = write([t for t in CELL[:300] if not t.is_control])
    survey = surveyed(
        written(tmp_path, text[: text.rindex("," if write is sniffer else "crc") - 9])
    )
    assert "1 line(s) could not be read" in str(survey["warnings"])
    broken = text.replace("tbs=", "tbs=\x07").replace(",14,", ",\x07,")
    assert "cannot be read, such as" in (error := refusal(written(tmp_path, broken)))
    assert "\x07" not in error


@pytest.mark.parametrize(
    "text",
    [
        "",
        "time,snr\n" + "1,2\n" * 5000,
        "09:00:00.1 [PHY0] [I] [ 5] PUSCH: cc=0, tti_tx=9, rnti=0x46, rb=(2,4), tbs=7, rv=0\n",
        "".join(line for line in gnb(CELL[:50]).splitlines(True) if "[SCHED" in line),
        HEADER,
        "%PDF-1.4",
    ],
    ids=["empty", "a table", "a phone's log", "without the PHY", "no rows", "a PDF"],
)
def test_another_file_is_refused_with_what_is_wanted(tmp_path, text):
    error = refusal(written(tmp_path, text))
    assert all(word in error for word in ("cell.log", "gNB", "eNB", "NR-Scope", "info"))


def test_a_file_past_the_limit_and_bad_blocks_are_refused(tmp_path, monkeypatch):
    path = written(tmp_path, gnb(CELL[:50]))
    for blocks in ("12:2", "5", "0:300", "a:b"):
        assert "such as 2:12" in refusal(path, "--prbs", blocks)
    monkeypatch.setattr(text_file, "MAX_BYTES", 1000)
    assert "the limit" in refusal(path)


def test_the_words_the_settings_and_the_plot(tmp_path):
    path = written(tmp_path, gnb(CELL))
    done = called("controller", "survey", path, "--plot", tmp_path / "new/blocks.png")
    assert f"Of {counts(CELL)[0]:,} tries, {counts(CELL)[1]:,} failed" in done.stdout
    assert (tmp_path / "new/blocks.png").read_bytes().startswith(b"\x89PNG")
    settings = called("controller", "survey", path, "--settings")
    assert LinkConfig.model_validate_json(settings.stdout).harq_processes == 16
    assert "pu_id" in settings.stderr


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ({"failing": 0.6}, "even alone"),
        ({"load": 2.5}, "closed to the SU"),
        ({"load": 1, "phones": 1, "failing": 0.1}, "Hardly a slot is empty"),
        ({"moves": True}, "blocks move"),
    ],
)
def test_it_warns_of_what_would_make_a_link_unsafe_or_useless(tmp_path, more, warning):
    assert warning in str(surveyed(written(tmp_path, gnb(cell(3000, **more))))["warnings"])
    calm = cell(3000, phones=1, failing=0.1)
    assert warning not in str(surveyed(written(tmp_path, gnb(calm)))["warnings"])


@pytest.mark.parametrize("flags", [{"lanes": 2}, {"pu": "nr", "tdd": "DDDSU"}])
def test_a_silenced_links_trace_gives_the_pus_own_counts(tmp_path, flags):
    run = describe(**flags, arq_deadline=3, max_pu_loss=0, slots=4000, trace=tmp_path)
    (result,) = execute(run)
    survey = surveyed(tmp_path)
    assert survey["pu_tries"] == pytest.approx(result.pu.tries, abs=1)
    assert (survey["settings"]["lanes"], survey["settings"]["arq_deadline"]) == (2, 3)
    if "tdd" in flags:
        assert (survey["frame"], survey["pu_failures"]) == ("----U----U", None)
        assert survey["allowed"] == pytest.approx(0.2, abs=0.002)
    else:
        assert survey["pu_failures"] == result.pu.tries - result.pu.acks
        assert survey["pu_drops"] == result.pu.drops
    assert "knows no resource blocks" in refusal(tmp_path, "--prbs", "0:5")
