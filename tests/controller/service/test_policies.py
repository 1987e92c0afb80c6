"""A user's policy can neither stop an operator, nor touch what is stored."""

import asyncio
import json
import re
from contextlib import suppress

import pytest

from controller import LinkConfig, Report
from controller.service import policies
from controller.service.registry import Registry
from controller.service.transport.lines import parse_line
from controller.service.transport.views import LinkView
from controller.storage import journal
from controller.storage.store import DiskStore
from sim_client.service_process import ServiceProcess
from tests.helpers import ROOT, command, http_client, state_of

STUBBORN = """
import time

def spins(view):
    while True:
        pass

def sleeps(view):
    time.sleep(10**6)

def swallows(view):
    while True:
        try:
            time.sleep(0.001)
        except BaseException:
            pass

def make():
    return swallows
"""


@pytest.fixture
def serve(tmp_path):
    store = DiskStore(tmp_path / "s.db")

    def serve(make_policy, **settings):
        config = LinkConfig(learner="custom", seed=0, **settings)
        links = Registry(store, {"x": config}, make_policy=make_policy)
        store.begin()
        return links

    yield serve
    store.close()


@pytest.mark.slow
def test_a_server_goes_on_past_a_policy_that_never_returns(tmp_path):
    (tmp_path / "mine.py").write_text(STUBBORN)
    flags = "--state", ":memory:", "--policy", "mine:make"
    with ServiceProcess(*flags, cwd=tmp_path) as service, http_client(service) as http:
        http.put("/v1/links/x", json={"learner": "custom"})
        for _ in range(3):
            reply = http.post("/v1/links/x/slots", json={"y_p": "ack"}).json()
            assert reply["idle_reason"] == "policy_failed"
        status = http.get("/v1/links/x").json()["status"]
        assert status["state"] == "Policy set aside" and "swallows" in status["advice"]
        assert http.put("/v1/links/x/silence").json()["silenced"]
    assert service.process.returncode == 0


@pytest.mark.parametrize("name", ["spins", "sleeps", "swallows"])
def test_each_way_of_not_returning_is_interrupted(tmp_path, name):
    """In a process of its own, since only a main thread can be."""
    check = f"""{STUBBORN}
from controller.service.policies import Overdue, within
try:
    within(0.05, lambda: {name}(None))
except Overdue:
    print(within(5, lambda: time.sleep(0.1) or "went on"))
"""
    (tmp_path / "check.py").write_text(check)
    assert command("check", cwd=tmp_path).stdout == "went on\n"


def test_one_that_was_interrupted_is_not_asked_again(serve):
    asked = []

    def overdue(view):
        asked.append(view)
        raise policies.Overdue

    links = serve(lambda: overdue)
    assert {links.step("x", Report(y_p="ack")).idle_reason for _ in range(3)} == {"policy_failed"}
    assert len(asked) == 1 and "overdue did not answer" in LinkView.of("x", links).status.advice


class Unspeakable(Exception):
    def __str__(self):
        raise RuntimeError


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), asyncio.CancelledError(), ValueError("\udce9"), Unspeakable()]
)
def test_whatever_it_raises_is_counted_and_can_be_shown(serve, error, caplog):
    caplog.set_level("CRITICAL", "chaindec")  # pytest's workers cannot pass on a lone surrogate

    def policy(view):
        raise error

    links = serve(lambda: policy)
    assert {links.step("x", Report(y_p="ack")).idle_reason for _ in range(100)} == {"policy_failed"}
    assert type(error).__name__ in LinkView.of("x", links).model_dump_json()
    assert links.get("x").adviser.failures == 100


@pytest.mark.parametrize("is_plain", [False, True])
def test_what_it_does_to_its_view_reaches_no_stored_line(serve, is_plain):
    def meddles(view):
        view.report.received.clear()
        view.report.grant["process"] = 63
        with suppress(ValueError):
            view.report.y_p = "idle"
        return 1.0

    links = serve(lambda: meddles, harq_processes=2, max_pu_loss=1)
    label = 0
    for slot in range(20):
        grant = {"process": slot % 2, "new": True}
        fields = {"y_p": "ack", "received": [label] if label else [], "grant": grant}
        line = json.dumps(fields | {"link": "x"}).encode()
        label = links.step("x", parse_line(line) if is_plain else Report(**fields)).label
    link = links.get("x").link
    assert state_of(link).totals.decoded > 15
    asyncio.run(links.store.save({}))
    assert journal.restore(links.store.rows["x"]).core.dump() == link.core.dump()


def checked(tmp_path, code):
    header = "import os, signal, subprocess, threading, time\n"
    header += "from controller.service.policies import Overdue, within\n"
    (tmp_path / "check.py").write_text(header + code)
    return command("check", cwd=tmp_path).stdout


def test_an_interrupted_policy_cleans_up_and_frees_its_locks(tmp_path):
    code = """
lock = threading.Lock()
def policy():
    with lock:
        try:
            time.sleep(100)
        finally:
            print("cleaned up")
try:
    within(2, policy)
except Overdue:
    print(lock.locked())
"""
    assert checked(tmp_path, code) == "cleaned up\nFalse\n"


@pytest.mark.slow
def test_a_frozen_server_does_not_blame_its_policy(tmp_path):
    code = """
def policy():
    subprocess.run(["sh", "-c", f"kill -STOP {os.getpid()}; sleep 5; kill -CONT {os.getpid()}"])
    return "answered"
print(within(4, policy))
"""
    assert checked(tmp_path, code) == "answered\n"


@pytest.mark.parametrize("body", ["return lambda view: stop()", "stop()"])
def test_a_sigterm_inside_a_policy_or_its_factory_ends_the_simulator(tmp_path, body):
    stop = "import signal\ndef stop():\n    signal.raise_signal(signal.SIGTERM)\n"
    (tmp_path / "mine.py").write_text(f"{stop}def make():\n    {body}\n")
    done = command("sim_client", "run", "--policy", "mine:make", "--slots", 50, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (143, "")


def test_the_pods_probe_outwaits_several_slow_factories():
    pod = (ROOT / "deploy/kubernetes/radio.yaml").read_text()
    probe = re.search(r"startupProbe:.*?periodSeconds: (\d+)\s+failureThreshold: (\d+)", pod, re.S)
    assert int(probe[1]) * int(probe[2]) >= 10 * policies.FACTORY_S
