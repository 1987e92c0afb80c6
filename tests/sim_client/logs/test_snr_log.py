import bz2
import gzip
import io
import lzma
import re
import tracemalloc
import zipfile
from itertools import takewhile

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller.core.errors import MalformedError
from controller.wire import text_file
from sim_client.logs import snr_log
from sim_client.logs.snr_log import read_snr_log

VALUES = [12.5, -3.0, 0.0]
CONSOLE = """Type <t> to view trace
   1 4601   13   12.5   0%
          |--------DL--|-----UL-----
 pci rnti  cqi | pusch  (%)
   1 4601   13 |   n/a   0%
   1 4601   13 |  \x1b[31m-3.0\x1b[0m   0%
RACH: tti=41
 pci rnti  cqi | pusch  (%)
   1 4601   13 |   0.0   0%
"""
UPLINKS = """{"fcnt":1,"gw":[{"rssi":-91,"snr":12.5}]}
{"event":"join"}
app/7/up {"fcnt":2,"gw":[{"rssi":-99,"snr":"-3"}]}
{"fcnt":3,"gw":[{"snr":0,"rssi":-95}]}
{"fcnt":4,"gw":[{"snr":1"""
PHY = """gain: 40
09:15:00.1 [PHY] PUSCH: rnti=0x46 sinr=12.5dB t=9us
09:15:00.2 [PHY] PUCCH: rnti=0x46 sinr=30dB
09:15:00.3 [PHY] PUSCH: rnti=0x46 sinr=-3.0dB t=9us
09:15:00.4 [PHY] PUSCH: rnti=0x46 sinr=0.0dB t=9us
"""


def sparse(quiet):
    return "".join("[MAC] frame 7 ends\n" * quiet + f"[PHY] PUSCH: id=1 sinr={v}\n" for v in VALUES)


def zipped(name):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as folder:
        folder.writestr(name, "snr\n1\n")
    return archive.getvalue()


def short_id(value):
    # Packed bytes hold the time of day, and all of xdist's workers must agree on the ids.
    return "bytes" if isinstance(value, bytes) else repr(value)[:30]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_snr_log(path, **options)

    return read


@pytest.mark.parametrize(
    ("content", "skipped"),
    [
        ("t,snr\n1,12.5\n2,-3\n3,0\n", 0),
        ("t;SNR (dB)\r\n1;12,5\r\n2;−3\r\n3;0", 0),
        ('t,rxSinr\r1,"12,5"\r2,-3\r3,0\r', 0),
        ("t\tsnr_db\n1\t12.5\n2\t-3\n3\t0\n".encode("utf-16"), 0),
        ("snr,t\n12.5,1\n-3,2\n0,3\n".encode("utf-8-sig"), 0),
        ("Zeit;Höhe;SNR\n1;5;12,5\n2;5;-3\n3;5;0\n".encode("cp1252"), 0),
        ("SNR log,,\n\nt,snr,x\ns,dB,\n1,12.5,1\n\n,,\n2,-3,1\nt,snr,x\n3,0,1\n", 2),
        ("t,snr\n1,12.5\n2,-\n3,NaN\n4,\n5,-999\n6,-3\n7,inf\n8,0\n", 5),
        ("12.5\n-3\n0\n", 0),
        ("12,5\n-3\n0\n", 0),
        ("12,5\n-3,0\n0,0\n", 0),
        ("snr\n12,5\n-3,0\n0,0\n", 0),
        ("# t  SNR [dB]\n1  12.5 dB\n2  -3 dB\n3  0 dB\n", 0),
        ("local time        snr\n1 Jan 10:00  12.5\n1 Jan 10:01  -3\n1 Jan 10:02  0\n", 0),
        ("| t | snr |\n|---|---|\n| 1 | 12.5 |\n| 2 | -3 |\n| 3 | 0 |\n", 1),
        ("Roof antenna\nn/a\n12.5,\n-3,\n0,\n", 1),
        ("sep=;\nt;snr\na;１２．５\nb\0;(3)\nc;0\nTotal;9,5\n", 1),
        (CONSOLE, 4),
        (UPLINKS, 2),
        *[(packer.compress(UPLINKS.encode()), 2) for packer in (gzip, bz2, lzma)],
        ('[\n  {\n    "snr": 12.5\n  },\n{"snr": -3},\n{"snr": 0}\n]\n', 4),
        ("boot\n7\nRSSI: -80, SNR: 12.5\nRSSI: -90, SNR: -3\nRSSI: -85, SNR: 0\n", 2),
        ("a snr=12,5 x=1\nb snr=-3 x=1\nc snr=nan x=1\nd snr=0 x=1\n", 1),
        ("# snr=40 was the target\n12.5\n-3\n0\n", 0),
        ("\tt\tSINR\tok\nUL\t1\t12.5\t \t1\nUL\t2\t\t-3\t1\nDL\t3\t0 \t1\n", 0),
        ("t,snr,x\n1,12.5,1\n2,-3,1,8,8\n3,0,1\n", 0),
        ("at,v,snr\nA,1,12.5\nB,Road,50,9\nC,1,-3\nD,1,0\n", 1),
        ("t snr call x\n1 12.5 AB 1\n2 -3 C\n3 40 1\n4 0 AB 1\n5 n/a AB 1\n", 2),
        ("t,snr\n1,12.5\nsnr,t\n-3,2\n0,3\n", 1),
        ("at,rsrp,sinr08:15:00,-80,12.5\n08:15:01,-81,-3\n08:15:02,-82,0\n", 0),
        ("время,snr08:15,n/a\n08:16,12.5\n08:17,-3\n08:18,0\n", 1),
        ("snr;t12,5;1\n-3;2\n0;3\n", 0),
        ("Drive 4\n# link snrUL 12.5\nDL -3\nUL 0\n", 0),
        ("gain,40\nt,snr\n1,12.5\n2,-3\n3,0\n", 1),
        ("no service\n" * 5 + "12.5\n-3\n0\n", 4),
        *[(sparse(quiet), 3 * quiet) for quiet in (900, 1500)],
        ("t,snr\n" + "1,\n" * 1200 + "2,12.5\n3,-3\n4,0\n", 1200),
    ],
    ids=short_id,
)
def test_reads_logs_as_they_are_saved(read, content, skipped):
    log = read(content)
    assert (list(log.snrs_db), log.skipped) == (VALUES, skipped)


@pytest.mark.parametrize("column", ["dl_snr", "DL_SNR", "2"])
def test_a_column_can_be_named_or_numbered(read, column):
    assert list(read("ul_snr,dl_snr\n1,12.5\n1,-3\n1,0\n", column=column).snrs_db) == VALUES


def test_a_key_can_be_named_with_its_channel_or_path(read):
    assert list(read(PHY, column="pusch.sinr").snrs_db) == VALUES
    assert list(read(UPLINKS, column="snr").snrs_db) == VALUES


@pytest.mark.parametrize("rows", ["x,12.5,1,4|y,-3,1|z,0,1", "1 12.5 A B 4|2 -3 C 4|3 0 A B 4"])
def test_a_ragged_row_is_read_by_position_and_noted(read, rows):
    log = read(rows.replace("|", "\n"), column="2")
    assert list(log.snrs_db) == VALUES and "1 rows" in log.notes[0]


@pytest.mark.parametrize("gap", ["\t", ",", " "])
def test_wider_first_rows_are_samples_too(read, gap):
    log = read(("+Q: 30 28 27 NR\n" * 4 + "+Q: 20 19\n" * 16).replace(" ", gap), column="2")
    assert (list(log.snrs_db), log.skipped) == ([30] * 4 + [20] * 16, 0)


CELLS = st.sampled_from(["7", "-3.5", "12", "", "n/a", "LTE", "08:15:00", "-999"])
TABLES = st.builds(
    lambda names, rows, gap: [gap.join(row) + "\n" for row in [*names, *rows]],
    st.lists(st.lists(st.sampled_from(["t", "snr", "rx_snr", "x"]), min_size=1), max_size=1),
    st.lists(st.lists(CELLS, min_size=1, max_size=5), min_size=1, max_size=12),
    st.sampled_from([",", ";", "\t", " "]),
)


@given(TABLES, st.sampled_from([None, "1", "2", "snr", "nil"]))
@example(["t,snr,snr\n", "7,n/a,n/a\n"], None)
@example(["snr,snr,snr\n", "7,n/a,12\n"], None)
@example(["t t t snr x\n", "7  -999 LTE\n", "7\n", "n/a LTE\n", " 12 LTE  LTE\n"], "nil")
def test_no_line_is_lost_and_an_offered_column_is_accepted(tmp_path_factory, lines, column):
    path = tmp_path_factory.getbasetemp() / "table"
    path.write_text("".join(lines))
    try:
        log = read_snr_log(path, column, linear=False)
    except MalformedError as error:
        offers = re.findall(r"(?:: |, )(\d+)", str(error).partition("one of")[2])
        empty = []
        for offered in offers:
            try:
                read_snr_log(path, offered, linear=False)
            except MalformedError as again:
                assert "one of" not in str(again)
                if "no numbers" in str(again):
                    empty.append(offered)
        # A modem may lock late, so SNR columns are offered by name while all of them are empty.
        assert not empty or (empty == offers and "could be the SNR" in str(error))
    else:
        rows = [line for line in lines if re.search(r"\w", line)]
        leading = takewhile(lambda row: not re.search(r"(?<![:\d])\d+(?![:\d])", row), rows)
        header = len(list(leading))
        assert len(rows) - header <= len(log.snrs_db) + log.skipped <= len(lines)


def test_linear_values(read):
    assert list(read("t;snr\n1;1.000,0\n2;0\n3;1\n", linear=True).snrs_db) == [30, 0]


@pytest.mark.parametrize(
    ("content", "options", "values", "note"),
    [
        ("% t\tsnrLinear\n1\t1000\n2\t10\n", {}, [30, 10], "as linear"),
        ("snr_lin\n20\n10\n", {"linear": False}, [20, 10], None),
        ("snr\n20\n10\n255\n", {}, [20, 10], "--linear"),
        ("snr_db\n20\n10\n", {}, [20, 10], None),
        ("snr_db\n100\n10\n", {"linear": True}, [20, 10], "says dB"),
    ],
)
def test_says_which_unit_it_assumed(read, content, options, values, note):
    log = read(content, **options)
    assert list(log.snrs_db) == values
    assert note in log.notes[0] if note else not log.notes


@pytest.mark.slow
def test_a_long_log_is_streamed(read, tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("note,snr\n" + ("x" * 200 + ",-1.5\n") * 40_000)
    tracemalloc.start()
    try:
        assert len(read_snr_log(path).snrs_db) == 40_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 3
    finally:
        tracemalloc.stop()


def test_the_limits(read, monkeypatch):
    monkeypatch.setattr(text_file, "MAX_BYTES", 500)
    monkeypatch.setattr(snr_log, "MAX_SAMPLES", 3)
    big = b"snr\n" + b"-1\n" * 200
    for content in (big, gzip.compress(big), bz2.compress(big)):
        with pytest.raises(MalformedError, match="1 GB"):
            read(content)
    with pytest.raises(MalformedError, match="more than 3 samples"):
        read(big[:100])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("ul_snr,dl_snr\n1,2\n", {}, "several.*--column.*1 'ul_snr', 2 'dl_snr'"),
        ("t,rssi\n1,-90\n", {}, "no column.*--column.*'rssi'"),
        ("1,12\n2,13\n3,11\n", {}, "--column.*1, 2"),
        ("1,12.5\n2,13.5\n", {}, "--column.*1, 2"),
        ("rssi\n-50\n", {}, "--column.*'rssi'"),
        ("t,snr\n1,2\n", {"column": "nil"}, "'nil'.*'snr'"),
        ("snr\n3\n-3\n", {"linear": True}, "line 3.*--linear"),
        ("snr\n3000\n2000\n", {}, "--linear"),
        ("snr\n", {}, "no column of numbers"),
        ("", {}, "no column of numbers"),
        (b"\x14\x07\x08\x01\x02\x03", {}, "not a text file"),
        (zipped("xl/workbook.xml"), {}, "workbook.*CSV"),
        (zipped("log.csv"), {}, "archive"),
        ("<!DOCTYPE html>\n<p>snr=3</p>", {}, "web page"),
        (gzip.compress(UPLINKS.encode())[:-30], {}, "cut short"),
        ("snr\n2\n40\n0.5\n310.2\n9\n", {}, "may be linear.*--linear or --db"),
        ("rssi,floor\n-20,-95\n-30,-95\n", {"column": "rssi"}, "Subtract the noise"),
        ("1,-52\n2,-57\n", {"column": "2"}, "Subtract the noise"),
        (PHY, {}, "several.*'PUSCH.sinr', 'PUCCH.sinr'"),
        ('{"gw":[{"snr":1}]}\n' * 1100 + '{"gw":[{"snr":1},{"snr":9}]}', {}, "'gw.1.snr'"),
        ('{"rssi":-80}\n', {}, "no column.*--column.*'rssi'"),
        ('[{"snr":1},{"snr":9}]', {}, "jq -c"),
        ("a snr=1 b snr=2\nc snr=1\n", {}, "line 1.*twice"),
        ('t,snr\n1,2\n"2,3\n' + "3,4\n" * 50, {}, "line 3.*quote"),
        ("snr\n" + "1" * 100_001, {}, "line 2 is longer"),
    ],
    ids=short_id,
)
def test_asks_rather_than_guesses(read, content, options, cause):
    with pytest.raises(MalformedError, match=cause):
        read(content, **options)


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        (
            "UE 7: rounds 3/1, MCS (1) 9 NPRB 24  SNR 18.5 dB\nUE 7: PH 40 dB\n" * 2,
            None,
            [18.5] * 2,
        ),
        ("\x1b[32mrnti 7 PUSCH SNR 10 PUCCH SNR 12\x1b[0m\n" * 2, "PUCCH.SNR", [12, 12]),
        ("gain=1\n" * 1200 + "SNR=20 dB\nPDCCH: cc=0, snr=3 dB\nSNR=21 dB\n", "SNR", [20, 21]),
        ("gain=1\n" * 1200 + "A: x=0 snr=3\nB: x=0 snr=4\nSNR=20\nSNR=21\n", "SNR", [20, 21]),
    ],
    ids=["no sign", "two on a line", "late keys", "the best key comes last"],
)
def test_the_statistics_of_5g_stacks(tmp_path, text, column, values):
    (tmp_path / "log").write_text(text)
    assert list(read_snr_log(tmp_path / "log", column).snrs_db) == values


@pytest.mark.parametrize("record", ["SNR={} dB, RSRP=-60.0 dBm", "snr: {}; cfo: 3", "a\tSINR={}"])
def test_a_record_is_no_header_for_the_numbers_of_a_dump_below_it(tmp_path, record):
    dump = '\n[\n  {\n    "bands": [\n      1,\n      7,\n      20,\n      28\n    ]\n  }\n]\n'
    path = tmp_path / "ue.log"
    path.write_text("".join(f"[PHY] {record.format(snr)}{dump}" for snr in (14.0, 15.5, 18.5)))
    assert list(read_snr_log(path).snrs_db) == [14.0, 15.5, 18.5]


def test_a_column_that_is_mostly_zeros_is_read_as_written_with_a_word_on_them(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("t,ul_sinr\n" + "".join(f"{t},{0 if t % 5 else 21}\n" for t in range(20)))
    log = read_snr_log(path)
    assert len(log.snrs_db) == 20 and "16 samples are 0" in log.notes[0]
    assert "--linear" not in "".join(log.notes)


@pytest.mark.parametrize("linear", [None, False])
@pytest.mark.parametrize("values", [["0.0", *["150"] * 5], ["141", "139", "142", "140", "138"]])
@pytest.mark.parametrize("name", ["dl_snr", "snr_db"])
def test_the_log_of_a_radio_without_noise_is_not_taken_for_linear(read, name, values, linear):
    with pytest.raises(MalformedError, match=r"1[45]\d dB is no real channel's SNR") as refusal:
        read(f"t;{name}\n" + "".join(f"7;{value}\n" for value in values), linear=linear)
    assert "--linear" not in str(refusal.value)


def test_a_legacy_code_page_keeps_its_names_and_its_dashes(read):
    content = "t;Störabstand\n1;12,5\n2;–3\n3;0\n".encode("cp1252")
    assert list(read(content, column="Störabstand").snrs_db) == VALUES
