import pytest

from controller.errors import MalformedError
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
        ("Roof antenna\nn/a\n12.5,\n-3,\n0,\n", 0),
        ("sep=;\nt;snr\na;１２．５\nb\0;(3)\nc;0\nTotal;9,5\n", 1),
        (CONSOLE, 4),
    ],
)
def test_reads_logs_as_they_are_saved(read, content, skipped):
    log = read(content)
    assert (log.snrs_db, log.skipped) == (VALUES, skipped)


@pytest.mark.parametrize("column", ["dl_snr", "DL_SNR", "2"])
def test_a_column_can_be_named_or_numbered(read, column):
    assert read("ul_snr,dl_snr\n1,12.5\n1,-3\n1,0\n", column=column).snrs_db == VALUES


def test_linear_values(read):
    assert read("t;snr\n1;1.000,0\n2;0\n3;1\n", linear=True).snrs_db == [30, 0]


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
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x01", {}, "not a text file"),
    ],
)
def test_asks_rather_than_guesses(read, content, options, cause):
    with pytest.raises(MalformedError, match=cause):
        read(content, **options)
