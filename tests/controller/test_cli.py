import json
import re
from importlib.metadata import version

import pytest

from tests.helpers import called, command


def test_plan_as_json_from_a_distance_or_from_four_snrs():
    snrs = (
        "--su-snr-db 13.0103 --pu-snr-db 13.0103 --pu-to-su-snr-db 6.0206 --su-to-pu-snr-db 6.0206"
    )
    for link in ("--distance 2", snrs):
        plan = json.loads(called("controller", "plan", *link.split(), "--json").stdout)
        values = [plan["nu"], plan["rate"], plan["su_throughput"], plan["baselines"]["bic"]]
        assert values == pytest.approx([1.0087, 3.18115, 0.33202, 0.3253], abs=1e-4)


def test_plan_as_a_table():
    table = command("controller", "plan", "--distance", 3).stdout
    assert all(text in table for text in ("1.1522", "2.437", "always sending", "new in every"))
    assert not re.search(r"\b(BIC|NACD|AO|CD|IC|SU|PU)\b", table)


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ("--distance 1", "gain nothing"),
        ("--max-pu-loss 0.3", "gain 26%"),
        ("--max-pu-loss 0", "Nothing gets"),
    ],
)
def test_plan_says_what_chains_gain(link, words):
    assert words in called("controller", "plan", *link.split()).stdout


@pytest.mark.parametrize("program", ["controller", "sim_client"])
def test_the_version_and_help_that_is_not_cut(program, monkeypatch):
    monkeypatch.setenv("COLUMNS", "52")
    assert command(program, "--version").stdout.split()[1] == version("chain-decoding-controller")
    assert "..." not in called(program, "--help").stdout.partition("Commands:")[2]


def test_planned_settings_are_ready_to_put(http, link):
    settings = json.loads(called("controller", "plan", "--distance", 3, "--settings").stdout)
    assert http.put(f"/v1/links/{link}", json=settings).json()["r_s"] == pytest.approx(2.437, 1e-3)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("plan --distance -1", "--distance 2"),
        ("plan --distance nan", "--distance 2"),
        ("plan --max-pu-loss 10", "type --max-pu-loss 0.1"),
        ("plan --max-pu-loss 5%", "type --max-pu-loss 0.05"),
        ("plan --pu-to-su-snr-db 3", "--su-to-pu-snr-db"),
        ("plan --pu-rate 40", "try --pu-rate 3.18"),
        ("serve --host 0.0.0.0 --port 0 --state :memory:", "CHAINDEC_TOKEN"),
    ],
)
def test_impossible_input_gets_one_line_of_advice(arguments, advice):
    done = called("controller", *arguments.split())
    assert done.returncode and not done.stdout
    assert advice in done.stderr and done.stderr.count("\n") == 1


def test_export_writes_a_kit_but_replaces_no_edited_file(tmp_path):
    for _ in range(2):
        assert called("controller", "export", "settings", tmp_path).stdout.count(".toml") == 2
    (tmp_path / "links.toml").unlink()
    (tmp_path / "radio.toml").write_text("mine")
    assert "radio.toml exists" in called("controller", "export", "settings", tmp_path).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
