import json
import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.release


def test_the_budget_holds_beside_ns3s_lte():
    subprocess.run(["make", "out/lte_downlink"], cwd=ROOT, check=True)
    run = [sys.executable, "deploy/ns3/beside_lte.py", "out/lte_downlink"]
    result = json.loads(subprocess.check_output(run, cwd=ROOT))
    assert result["slots"] == 100_000 and result["su_throughput"] > 0.05
    assert 0.6 <= result["pu_loss"] / result["max_pu_loss"] <= 1.15
