"""The pages on traces and policies, run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, free_port


def run_page(name, folder, programs=Path(sys.executable).parent):
    port, printed = str(free_port()), ""
    env = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}", "CHAINDEC_PORT": port}
    text = (ROOT / "docs" / name).read_text("utf-8").replace(":8000", f":{port}")
    for language, block in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S):
        stop_server = "trap 'kill $! 2>&- || true' EXIT\n"
        argv = ["bash", "-ec", stop_server + block] if language == "sh" else ["python", "-c", block]
        done = subprocess.run(argv, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    return printed


@pytest.mark.system
def test_the_page_on_traces(tmp_path):
    printed = run_page("traces.md", tmp_path)
    assert "30,000 decisions agree" in printed and "decision.state" in printed


@pytest.mark.system
def test_the_page_on_policies(tmp_path):
    printed = run_page("policies.md", tmp_path)
    ours, adaptive, served = map(float, re.findall(r"SU throughput.*?(\d\.\d+)", printed))
    assert ours > 0.6 * adaptive and served > 0
