"""The calling side of each benchmark: as thin as a radio's C code, so that servers show."""

import select
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from pathlib import Path
from time import perf_counter_ns

import httpx
import zmq

from controller import Decision, Link, LinkConfig, Report
from controller.client.connection import Reply, connection_to
from controller.theory.scenario import Scenario
from sim_client.service_process import ServiceProcess
from sim_client.simulation import simulate
from sim_client.world.channel import World

Call = Callable[[], object]

_SETTINGS = LinkConfig(seed=0)


@cache
def recorded_reports(lanes: int = 1) -> list[Report]:
    """A real run of the paper's scenario, so that the links chain and learn as they would."""
    link = Link(_SETTINGS.model_copy(update={"lanes": lanes}))
    reports = []

    class Recorder:
        def step(self, report: Report) -> Decision:
            reports.append(report.model_copy(update={"slot": None, "a_s": None}))
            return link.step(report)

    simulate(World(Scenario.at_distance(2), lanes=lanes), Recorder(), 50_000, seed=0)
    return reports


@dataclass(frozen=True)
class Sidecar:
    """A real `chaindec serve` with a state file, and what its callers hold open."""

    service: ServiceProcess
    folder: Path
    resources: ExitStack

    def add_links(self, count: int, prefix: str = "link", **settings: object) -> list[str]:
        names = [f"{prefix}{index}" for index in range(count)]
        body = {"seed": _SETTINGS.seed} | settings
        with httpx.Client(base_url=self.service.url, trust_env=False) as http:
            for name in names:
                http.put(f"/v1/links/{name}", json=body).raise_for_status()
        return names

    def lines(self, links: list[str], reports: list[Report] | None = None) -> Call:
        """Each call sends one report over the socket, to the links in turn."""
        peer = self.resources.enter_context(socket.socket(socket.AF_UNIX))
        peer.connect(str(self.folder / "socket"))
        tails = [b',"link":"%s"}\n' % link.encode() for link in links]
        heads = [_json(report)[:-1] for report in reports or recorded_reports()]
        # A prime count gives each link every report in time, however many links there are.
        turns = zip(cycle(heads[:49_999]), cycle(tails))
        # Wait as the C example and libzmq do. Linux wakes a blocked recv() once for nothing,
        # when the server reads the request.
        readable = select.poll()
        readable.register(peer, select.POLLIN)

        def call() -> None:
            peer.send(b"".join(next(turns)))
            readable.poll()
            if not peer.recv(65_536).startswith(b'{"slot"'):
                raise RuntimeError("the controller refused a report")

        return call

    def written_bytes(self) -> int:
        """What the kernel has counted as bound for a disk."""
        io = Path(f"/proc/{self.service.process.pid}/io").read_text()
        return int(io.partition("\nwrite_bytes:")[2].split()[0])

    def resident_mb(self) -> float:
        status = Path(f"/proc/{self.service.process.pid}/status").read_text()
        return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / 1e6

    def state_mb(self) -> float:
        return sum(file.stat().st_size for file in self.folder.glob("state.db*")) / 1e6


@contextmanager
def sidecar(*, is_traced: bool = False, checkout: Path | None = None) -> Iterator[Sidecar]:
    """Of this release, or of the one in that checkout."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        files = "--state", str(folder / "state.db"), "--socket", str(folder / "socket")
        trace = ("--trace", str(folder / "trace")) if is_traced else ()
        yield Sidecar(
            stack.enter_context(ServiceProcess(*files, *trace, cwd=checkout)), folder, stack
        )


def http_call(stack: ExitStack, url: str, link: str) -> Call:
    connection = stack.enter_context(closing(connection_to(url, link, None)))
    requests = cycle([_json(report)[1:-1].decode() for report in recorded_reports()])

    def call() -> None:
        connection.send(next(requests))
        replies: list[Reply] = []
        while not replies:
            connection.wait(5)
            replies = connection.receive()
        if replies[0][0] != 200:
            raise RuntimeError(f"{url} refused a report")

    return call


def zmq_call(stack: ExitStack, port: int) -> Call:
    requester = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.REQ))
    requester.linger = 0
    requester.connect(f"tcp://127.0.0.1:{port}")

    def call() -> None:
        requester.send(b"")
        requester.recv()

    return call


def in_process_call() -> Call:
    link = Link(_SETTINGS)
    reports = cycle(recorded_reports())
    return lambda: link.step(next(reports))


def time_calls(call: Call, count: int) -> list[float]:
    """Each call's duration in µs."""
    durations = []
    for _ in range(count):
        started = perf_counter_ns()
        call()
        durations.append((perf_counter_ns() - started) / 1000)
    return durations


def _json(report: Report) -> bytes:
    return report.model_dump_json(exclude_none=True).encode()
