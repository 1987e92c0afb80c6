"""Pages of the manual, run as they are written."""

import re

import pytest

from tests.helpers import ROOT, run_page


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
