import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.release
BIN = Path(sys.executable).parent
COMPOSE = ROOT / "out/compose/bin/docker-compose"


def output(*command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_dockerfile():
    assert output(BIN / "hadolint", "Dockerfile") == ""


def test_the_workflow_passes_actionlint():
    assert output(ROOT / "out/actionlint/bin/actionlint", ".github/workflows/test.yml") == ""


def test_compose_publishes_on_loopback_only():
    text = output(COMPOSE, "-f", "deploy/compose.yaml", "config", "--format", "json")
    services = json.loads(text)["services"].values()
    assert [port["host_ip"] for s in services for port in s.get("ports", ())] == ["127.0.0.1"] * 3


def test_kubernetes():
    text = output(BIN / "kubernetes-validate", "--strict", "deploy/kubernetes/radio.yaml")
    assert text.count("passed for resource") == 3


def test_systemd(tmp_path):
    unit = (ROOT / "deploy/systemd/chaindec.service").read_text()
    (tmp_path / "chaindec.service").write_text(unit.replace("/opt/chaindec/bin", str(BIN)))
    assert output("systemd-analyze", "verify", tmp_path / "chaindec.service") == ""
