import asyncio
import io
import json
import os
import re
import socket
import ssl
import subprocess
import sys
import time
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest import mock

import httpx
import pytest

from controller import Link, LinkConfig, Report
from controller.cli.app import app as controller_app
from controller.cli.options import run_app
from controller.client import PayloadQueue, Reassembler
from controller.core.report import SlotReport
from controller.service.registry import Registry
from controller.service.watch.status import status_of
from controller.storage.store import DiskStore, Store
from controller.theory.scenario import Scenario
from sim_client.cli.app import app as simulator_app
from sim_client.experiments.worlds import FADING
from sim_client.scenario import describe
from sim_client.simulation import simulate
from sim_client.world.air import SnrAir
from sim_client.world.channel import World

ROOT = Path(__file__).parent.parent
PROGRAMS = Path(sys.executable).parent
ALWAYS = {"learner": "fixed", "nu": 2, "rate": 2}
WORLDS = {name: describe(**flags).world for name, flags in FADING.items()}

# distance, budget, ν*, and the throughputs of CD, BIC, BIC-ν, NACD, AO and the genie,
# from a linear program over the paper's Markov chain.
REFERENCE = [
    (0.5, 0.1, 0.3752, 0.24540, 0.2454, None, 0.1956, 0.0506, 0.2454),
    (1, 0.1, 0.4738, 0.26515, 0.2652, None, 0.1841, 0.0607, 0.2652),
    (2, 0.1, 1.0087, 0.33202, 0.3253, 0.3227, 0.1791, 0.1332, 0.3441),
    (2.5, 0.1, 1.0899, 0.27326, 0.2519, 0.2442, 0.2107, 0.1915, 0.4034),
    (3, 0.1, 1.1522, 0.28661, 0.2787, 0.2757, 0.2698, 0.2635, 0.4758),
    (5, 0.1, 1.3880, 0.68460, None, None, None, None, None),
    (10, 0.1, 2, 1.96768, None, None, None, None, None),
    (2, 0.02, 0.4011, 0.06883, None, None, None, None, None),
    (2, 0.3, 1.2486, 0.75178, 0.5967, 0.5371, 0.5783, 0.3995, 1.0324),
    (2, 0.7, 2, 1.41806, 0.9028, 0.8774, 1.4181, 0.8223, 2.1249),
]


def first_is_quick(cases):
    """Long simulations: `make test` runs the first, and `make test-slow` all the others."""
    first, *others = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*first), *(pytest.param(*c, marks=pytest.mark.slow) for c in others)]


def state_of(link):
    """Only tests may look inside."""
    return link.core._state


def changed(report, **fields):
    return SlotReport(**report.given() | fields)


def world_at(distance, **more):
    return World(Scenario.at_distance(distance), **more)


def eager_link(**settings):
    """A link that has just been told to send label 1 in slot `lanes`, and always sends."""
    link = Link(LinkConfig(**ALWAYS | settings))
    assert step(link, "ack", 7).label == 1
    return link


def step(link, y_p, y_s=None, **more):
    return link.step(Report(y_p=y_p, y_s=y_s, **more))


class Recorder:
    def __init__(self, controller):
        self.controller, self.reports, self.decisions = controller, [], []

    def step(self, report):
        self.reports.append(report)
        self.decisions.append(self.controller.step(report))
        return self.decisions[-1]


class Altered:
    """A link whose reports change on the way, and whose orders the radio may ignore."""

    def __init__(self, link, obeys=True, **fields):
        self.link, self.obeys, self.fields = link, obeys, fields

    def step(self, report):
        decision = self.link.step(changed(report, **self.fields))
        return decision if self.obeys else replace(decision, a_s=0)


class Served:
    def __init__(self, config):
        self.links = Registry(Store(), {"default": config})

    def step(self, report):
        return self.links.step("default", report)

    def status(self):
        return status_of(self.links.get("default"), self.links)


class Transfer:
    """Bytes through a PayloadQueue, the SNR simulator and a Reassembler."""

    def __init__(self, data, world, window=1 << 16, symbols=400):
        self.data, self.world, self.symbols, self.arrived = data, world, symbols, bytearray()
        self.queue, self.far_end, self.air = (
            PayloadQueue(window),
            Reassembler(window),
            SnrAir(world, 0),
        )
        self.written = self.slots = 0

    def run(self, step, each_slot=lambda: None):
        queue, on_air, orders = self.queue, {}, [None] * self.world.lanes
        while not queue.finished:
            assert self.slots < 2000 + len(self.data)
            if self.written < len(self.data):
                self.written += queue.write(self.data[self.written : self.written + 4096])
            else:
                queue.close()
            each_slot()
            lane = self.slots % self.world.lanes
            report, decoded = self.air.play(self.slots, orders[lane])
            for label in decoded:
                self.arrived += self.far_end.feed(on_air[label])
            decision = step(changed(report, has_data=queue.has_data))
            queue.settle(decision)
            self.air.settle(decision)
            packet = queue.packet(decision, max(int(decision.rate * self.symbols / 8), 7))
            on_air[decision.label], orders[lane] = packet, decision if packet else None
            self.slots += 1
        assert self.far_end.finished


@contextmanager
def opened(path):
    with closing(DiskStore(path)) as store:
        links = Registry(store)
        store.begin()
        yield links


def put(links, name, config):
    return asyncio.run(links.put(name, lambda: config))


def recorded_run(controller, slots, seed=0, distance=2):
    recorder = Recorder(controller)
    simulate(world_at(distance), recorder, slots, seed)
    return recorder


def http_client(service, **options):
    no_roots = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # they load slowly, and HTTP needs none
    return httpx.Client(
        base_url=service.url, trust_env=False, timeout=30, verify=no_roots, **options
    )


def command(module, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", module, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=1800,
        **options,
    )


def called(module, *arguments):
    """As `command`, but in this process, which saves a second. It does not catch the log."""
    app = {"controller": controller_app, "sim_client": simulator_app}[module]
    argv = [module, *map(str, arguments)]
    with (
        mock.patch("sys.argv", argv),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as ended,
    ):
        run_app(app)
    return subprocess.CompletedProcess(argv, ended.value.code, out.getvalue(), err.getvalue())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(check, seconds=30):
    """The first true value of `check`."""
    until = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < until, "it never happened"
        time.sleep(0.05)
    return value


def answered_curl_example(port):
    """The decision that the README's own curl command gets, once a server is up on `port`."""
    example = re.search(r"^curl .*?'$", (ROOT / "README.md").read_text(), re.M | re.S)[0]
    shell = ["sh", "-c", example.replace(":8000", f":{port}")]
    return json.loads(eventually(lambda: subprocess.run(shell, capture_output=True).stdout))


def run_page(name, folder, programs=PROGRAMS, until="\0"):
    """What a page's shell and Python blocks print, if they are typed into one terminal."""
    port = str(free_port())
    env = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}", "CHAINDEC_PORT": port}
    env |= {"XDG_STATE_HOME": str(folder)}
    text = (ROOT / "docs" / name).read_text("utf-8").partition(until)[0]
    text = text.replace(":8000", f":{port}").replace("/tmp/chaindec.sock", f"{folder}/sock")
    script = "trap 'kill $(jobs -p) 2>&- || true' EXIT\n"
    script += "sleep() { curl -so /dev/null --retry 60 --retry-delay 1 --retry-all-errors $UP; }\n"
    for language, block in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S):
        script += block if language == "sh" else f"python - <<'END'\n{block}END\n"
    env |= {"UP": f"127.0.0.1:{port}/healthz"}  # a page's `sleep` waits for its server
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
