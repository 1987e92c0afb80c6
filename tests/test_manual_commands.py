"""Pages of the manual, run as they are written."""

import os
import re
import subprocess

import pytest

from tests.cell_logs import cell, gnb
from tests.helpers import PROGRAMS, ROOT, run_page


@pytest.mark.slow
def test_the_first_page(tmp_path):
    printed = run_page("start.md", tmp_path)
    assert '"a_s":0' in printed and "SU throughput" in printed and "Link second: " in printed
    assert "NOT protected" not in printed and (tmp_path / "out/first.html").is_file()


@pytest.mark.slow
def test_the_page_on_a_radio(tmp_path):
    printed = run_page("radio.md", tmp_path, until="**C and C++**")
    assert "1500 bytes arrived" in printed and "cannot react" in printed


@pytest.mark.slow
def test_the_page_on_traces(tmp_path):
    printed = run_page("traces.md", tmp_path)
    assert "30,000 decisions agree" in printed and "decision.state" in printed


@pytest.mark.slow
def test_the_page_on_policies(tmp_path):
    printed = run_page("policies.md", tmp_path)
    ours, adaptive, served = map(float, re.findall(r"SU throughput.*?(\d\.\d+)", printed))
    assert ours > 0.5 * adaptive and served > 0


@pytest.mark.slow
def test_the_page_on_studies(tmp_path):
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    study = re.search(r"^```python\n(.*?)^```", page, re.M | re.S)[1]
    assert len(study.splitlines()) <= 25
    assert re.findall(r"from (sim_client\S*|controller\S*)", study) == ["sim_client"]
    assert "mine" in run_page("studies.md", tmp_path)
    assert (tmp_path / "study.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_path_from_a_cells_log_to_a_link(tmp_path, service, http):
    (tmp_path / "gnb.log").write_text(gnb(cell(3000)))
    page = (ROOT / "docs/5g.md").read_text("utf-8")
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.M | re.S))
    env = os.environ | {"PATH": f"{PROGRAMS}:{os.environ['PATH']}"}
    argv = ["bash", "-ec", script.replace("localhost:8000", service.url)]
    printed = subprocess.check_output(argv, cwd=tmp_path, env=env, text=True)
    assert "3 phone(s)" in printed and "cannot react" in printed and '"slot":4' in printed
    assert http.delete("/v1/links/cell").is_success
