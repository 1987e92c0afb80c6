"""The pages on traces and policies, run as they are written."""

import re

import pytest

from tests.helpers import run_page


@pytest.mark.slow
def test_the_page_on_traces(tmp_path):
    printed = run_page("traces.md", tmp_path)
    assert "30,000 decisions agree" in printed and "decision.state" in printed


@pytest.mark.slow
def test_the_page_on_policies(tmp_path):
    printed = run_page("policies.md", tmp_path)
    ours, adaptive, served = map(float, re.findall(r"SU throughput.*?(\d\.\d+)", printed))
    assert ours > 0.5 * adaptive and served > 0
