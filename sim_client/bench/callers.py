"""The calling side of each benchmark. Every link is in closed loop with a world of its own.

Reports that were recorded beside one link would be another world to a second. Only the round
trip is timed, by a caller as thin as a radio's C code, so that the servers show.
"""

import json
import select
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from time import perf_counter_ns
from typing import Any, Protocol
from urllib.parse import urlsplit

import httpx
import zmq

from controller.release import IS_COMPILED
from sim_client.bench.paper_world import PaperWorld
from sim_client.service_process import ServiceProcess

OURS = "compiled" if IS_COMPILED else "this install"
PLAIN = "plain"
OTHER = "the other release"
PLAIN_FILES = {"CHAINDEC_PLAIN": "1"}


class Reporting(Protocol):
    slots: int
    sends: int

    def report(self, rate: float) -> dict[str, Any]: ...


class Caller:
    """Reports to its links in turn. `exchange` takes a message, and returns the reply."""

    def __init__(
        self,
        exchange: Callable[[bytes], bytes],
        links: list[str | None],
        make_world: Callable[[int], Reporting] = PaperWorld,
    ) -> None:
        self._exchange = exchange
        self._links = links
        self._worlds = [make_world(seed) for seed in range(len(links))]
        self._rates = [0.0] * len(links)
        self._turns = cycle(range(len(links)))

    @property
    def on_air(self) -> float:
        slots = sum(world.slots for world in self._worlds)
        return sum(world.sends for world in self._worlds) / slots

    def __call__(self) -> float:
        """Play one slot, and return the round trip's µs."""
        index = next(self._turns)
        report = self._worlds[index].report(self._rates[index])
        if self._links[index] is not None:
            report["link"] = self._links[index]
        message = json.dumps(report, separators=(",", ":")).encode() + b"\n"
        started = perf_counter_ns()
        reply = self._exchange(message)
        took = perf_counter_ns() - started
        answer = json.loads(reply or b"{}")
        if "detail" in answer:
            raise RuntimeError(f"a report was refused: {answer['detail']}")
        self._rates[index] = answer.get("rate", 0.0)  # an echo orders nothing
        return took / 1000


@dataclass(frozen=True)
class Sidecar:
    """A real `chaindec serve` with a state file, and what its callers hold open."""

    service: ServiceProcess
    folder: Path
    resources: ExitStack

    def add_links(self, count: int, prefix: str = "link", **settings: object) -> list[str]:
        names = [f"{prefix}{index}" for index in range(count)]
        body = {"seed": 0} | settings
        with httpx.Client(base_url=self.service.url, trust_env=False) as http:
            for name in names:
                http.put(f"/v1/links/{name}", json=body).raise_for_status()
        return names

    def lines(
        self, links: list[str], make_world: Callable[[int], Reporting] = PaperWorld
    ) -> Caller:
        """Over the socket."""
        peer = self.resources.enter_context(socket.socket(socket.AF_UNIX))
        peer.connect(str(self.folder / "socket"))
        # Wait as the C example and libzmq do. Linux wakes a blocked recv() once for nothing,
        # when the server reads the request.
        readable = select.poll()
        readable.register(peer, select.POLLIN)

        def exchange(message: bytes) -> bytes:
            peer.send(message)
            readable.poll()
            return peer.recv(65_536) or b'{"detail": "the server has gone"}'

        return Caller(exchange, [*links], make_world)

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
def sidecar(
    *, is_traced: bool = False, is_plain: bool = False, checkout: Path | None = None
) -> Iterator[Sidecar]:
    """Of this release, or of the one in that checkout."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        files = "--state", str(folder / "state.db"), "--socket", str(folder / "socket")
        trace = ("--trace", str(folder / "trace")) if is_traced else ()
        env = PLAIN_FILES if is_plain else {}
        yield Sidecar(
            stack.enter_context(ServiceProcess(*files, *trace, env=env, cwd=checkout)),
            folder,
            stack,
        )


def http_caller(stack: ExitStack, url: str, link: str) -> Caller:
    address = urlsplit(url)
    peer = stack.enter_context(socket.create_connection((address.hostname, address.port), 5))
    head = (
        f"POST /v1/links/{link}/slots HTTP/1.1\r\nhost: {address.netloc}\r\n"
        "content-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
    ).encode()

    def exchange(message: bytes) -> bytes:
        peer.sendall(head % (len(message), message))
        reply = b""
        while not reply.endswith(b"}"):
            reply += peer.recv(65_536) or b'\r\n\r\n{"detail": "the server has gone"}'
        return reply.rpartition(b"\r\n\r\n")[2]

    caller = Caller(exchange, [None])
    caller()  # the server closes a connection that does not speak soon
    return caller


def zmq_caller(stack: ExitStack, port: int) -> Caller:
    """Its messages are empty."""
    requester = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.REQ))
    requester.linger = 0
    requester.connect(f"tcp://127.0.0.1:{port}")

    def exchange(message: bytes) -> bytes:
        requester.send(b"")
        reply: bytes = requester.recv()
        return reply

    return Caller(exchange, [None])


def time_calls(call: Callable[[], object], count: int) -> list[float]:
    """Each call's duration in µs."""
    durations = []
    for _ in range(count):
        started = perf_counter_ns()
        call()
        durations.append((perf_counter_ns() - started) / 1000)
    return durations
