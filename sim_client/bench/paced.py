"""A radio that keeps its pace, on another core than the server. Contenders take turns."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count
from statistics import quantiles

from controller.client import Client
from sim_client.bench import callers, echoes
from sim_client.bench.callers import Caller, sidecar, time_calls
from sim_client.bench.paper_world import PaperWorld

SLOT_US = 500
LANES = 8
_ROUND_SLOTS = 10_000  # long enough to meet several writes of the state file
_DISK_SLOT_US = 1000


def lateness(rounds: int) -> dict[str, list[bool]]:
    """Whether each slot's decision came too late, by contender."""
    server_core, radio_core = sorted(os.sched_getaffinity(0))[:2]
    with ExitStack() as stack:
        with echoes.pinned(server_core):
            port = stack.enter_context(echoes.started(echoes.serve_zmq))
            service = stack.enter_context(sidecar())
        stack.enter_context(echoes.pinned(radio_core))
        stack.enter_context(echoes.started(echoes.stay_awake))
        calls = callers.zmq_caller(stack, port), service.lines(service.add_links(1))
        for call in calls:
            time_calls(call, 500)
        (link,) = service.add_links(1, "lanes", lanes=LANES)
        client = stack.enter_context(Client(f"unix://{service.folder}/socket", link, lanes=LANES))
        contenders: dict[str, Callable[[], list[bool]]] = {
            "zmq": partial(_waiting, calls[0]),
            "socket": partial(_waiting, calls[1]),
            "lanes": _never_waiting(client),
        }
        late: dict[str, list[bool]] = defaultdict(list)
        for _ in range(rounds):
            for name, run in contenders.items():
                late[name] += run()
        return late


def disk_load(slots: int, links: int) -> tuple[float, float]:
    """For one busy link among so many, at 1,000 slots a second: bytes a slot, and the p99 in µs."""
    with sidecar() as service:
        call = service.lines(service.add_links(links)[:1])
        time_calls(call, 2000)
        time.sleep(1.5)  # so that creating the links is not counted
        before = service.written_bytes()
        durations = [call() for _ in _slot_ends(slots, _DISK_SLOT_US)]
        return (service.written_bytes() - before) / slots, quantiles(durations, n=100)[-1]


def _slot_ends(slots: int, slot_us: int = SLOT_US) -> Iterator[int]:
    """Yields each at its time, in ns. A sleep would overshoot."""
    start = time.perf_counter_ns()
    for due in range(start, start + 1000 * slot_us * slots, 1000 * slot_us):
        while time.perf_counter_ns() < due:
            pass
        yield due


def _waiting(call: Caller) -> list[bool]:
    """One stall, of either side, makes every slot that it spans late."""
    late = []
    for due in _slot_ends(_ROUND_SLOTS):
        call()
        late.append(time.perf_counter_ns() - due > 1000 * SLOT_US)
    return late


def _never_waiting(client: Client) -> Callable[[], list[bool]]:
    """A decision is late if the client has none by its slot, or the radio itself is behind."""
    world = PaperWorld(seed=1)  # another PU than the waiting caller's, or one would be held back
    slots = count()
    order = client.decision(0)

    def run() -> list[bool]:
        nonlocal order
        late = []
        for due, slot in zip(_slot_ends(_ROUND_SLOTS), slots, strict=False):
            client.submit(world.report(order.rate) | {"slot": slot, "a_s": order.a_s})
            is_behind = time.perf_counter_ns() - due > 1000 * SLOT_US * LANES
            order = client.decision(slot + 1)  # as that slot begins
            late.append(order.fallback or is_behind)
        return late[LANES:]  # no report has decided the first

    return run
