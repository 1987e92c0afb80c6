"""The compiled modules do just what their source says, and only while it says so."""

import json
import os
import select
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from controller.release import IS_COMPILED
from sim_client import LegacyUser, compare
from sim_client.service_process import ServiceProcess
from tests.decisions import digests
from tests.helpers import ROOT, command

SLOTS = int(os.environ.get("SLOTS", 4000))
PLAIN = {"CHAINDEC_PLAIN": "1"}
if_compiled = pytest.mark.skipif(not IS_COMPILED, reason="it needs `make compile`")


@if_compiled
def test_compiled_and_plain_decide_alike():
    done = command("tests.decisions", SLOTS, cwd=ROOT, env=os.environ | PLAIN)
    was_compiled, plain = json.loads(done.stdout)
    assert not was_compiled and digests(SLOTS) == plain
    assert all(sends > SLOTS / 100 for _, sends in plain.values())


@if_compiled
@pytest.mark.parametrize("edited", ["core/guard/guard.py", "core/view.py", "storage/journal.py"])
def test_an_edit_runs_at_once_and_never_a_stale_extension(tmp_path, edited):
    for package in ("controller", "sim_client"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])

    def printed():
        code = "import controller.storage.journal, controller.release as r; print(r.release())"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    assert "not compiled" not in printed()
    with (tmp_path / "controller" / edited).open("a") as source:
        print("print('edited')", file=source)
    assert printed().startswith("edited") and printed().endswith(" not compiled\n")


@pytest.mark.parametrize("variables", [{}, PLAIN])
def test_the_version_and_the_first_line_of_the_log_say_which(variables):
    version = command("controller", "--version", env=os.environ | variables).stdout.strip()
    with ServiceProcess("--state", ":memory:", env=variables) as service:
        assert f"{version}," in service.log[0]
    kind = "compiled" if IS_COMPILED and not variables else "not compiled"
    assert version.split(maxsplit=2)[2] == kind


def test_ctrl_c_stops_a_run_that_would_take_days():
    code = """
import signal
from sim_client.scenario import Run
from sim_client.simulation import FOREVER, simulate
from controller import Link
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
signal.signal(signal.SIGALRM, lambda *_: print("running", flush=True))
signal.setitimer(signal.ITIMER_REAL, 0.2)
simulate(Run().world, Link().core, FOREVER, 0)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as run:
        try:
            assert select.select([run.stdout], [], [], 60)[0]
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=30)[1]
        finally:
            run.kill()


def test_a_legacy_user_may_answer_in_types_that_a_compiled_call_would_refuse():
    class Strict(LegacyUser):
        combines = True

        def sends(self, su_was_on_air):
            return not su_was_on_air

        def choose_rate(self):
            return 2.0

    class Loose(LegacyUser):
        combines = 1

        def sends(self, su_was_on_air):
            return 0 if su_was_on_air else [1]

        def choose_rate(self):
            return np.float32(2)

        def decodes(self, packet, sinr):
            return np.bool_(super().decodes(packet, np.float64(sinr)))

        def react(self, packet, sinr, acked):
            return "ignored"

    strict, loose = (
        compare({"mine": lambda: lambda view: np.int64(2)}, pu=pu, slots=np.int64(2000))
        for pu in (Strict, Loose)
    )
    assert strict == loose and strict[0]["su_throughput"] > 0
