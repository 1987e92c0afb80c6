"""The measurements. Contenders take turns in short rounds, so that noise hits all alike."""

import multiprocessing
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from itertools import cycle
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from sim_client.bench import callers, echoes
from sim_client.bench.callers import Caller, sidecar
from sim_client.bench.paper_world import PaperWorld

_WARM_UP_CALLS = 500

Samples = dict[str, list[float]]  # durations in µs, by contender
_Start = Callable[..., AbstractContextManager[callers.Sidecar]]


class Latencies(NamedTuple):
    samples: Samples
    on_air: dict[str, float]  # the share of its slots in which each contender's SU sent
    resident_mb: dict[str, float]  # of each release's service with 1,000 links


class _Scripted:
    """A world whose reports go round, whatever the SU does."""

    def __init__(self, reports: list[dict[str, Any]], seed: int) -> None:
        self._reports = cycle(reports)
        self.slots = 0
        self.sends = 0

    def report(self, rate: float) -> dict[str, Any]:
        return next(self._reports).copy()


def latency(rounds: int, against: Path | None) -> Latencies:
    """With every process on one core. Crowded servers come apart, lest they disturb the others."""
    releases: dict[str, _Start] = {"": sidecar, "plain ": partial(sidecar, is_plain=True)}
    if against is not None:
        releases["other "] = partial(sidecar, checkout=against)
    found = Latencies(defaultdict(list), {}, {})
    with echoes.pinned(min(os.sched_getaffinity(0))):
        time_lone_links(releases, rounds, found)
        _time_crowds(releases, rounds, found)
        _time_scrapes(rounds, found)
    return found


def time_lone_links(releases: dict[str, _Start], rounds: int, found: Latencies) -> None:
    with ExitStack() as stack:
        echo_url = f"http://127.0.0.1:{stack.enter_context(echoes.started(echoes.serve_fastapi))}"
        calls = {
            "zmq": callers.zmq_caller(stack, stack.enter_context(echoes.started(echoes.serve_zmq))),
            "fastapi": callers.http_caller(stack, echo_url, "echo"),
        }
        for prefix, start in releases.items():
            # A server each, since of the links that hear one PU it would let only the first send.
            one = stack.enter_context(start())
            traced = stack.enter_context(start(is_traced=True))
            http = stack.enter_context(start())
            calls[prefix + "socket"] = one.lines(one.add_links(1))
            calls[prefix + "traced"] = traced.lines(traced.add_links(1))
            (link,) = http.add_links(1)
            calls[prefix + "http"] = callers.http_caller(stack, http.service.url, link)
        _take_turns(calls, 4 * rounds, found)


def _time_crowds(releases: dict[str, _Start], rounds: int, found: Latencies) -> None:
    with ExitStack() as stack:
        services = {prefix: stack.enter_context(start()) for prefix, start in releases.items()}
        calls = {
            prefix + "1000 links": service.lines(service.add_links(1000))
            for prefix, service in services.items()
        }
        _take_turns(calls, 4 * rounds, found)
        for prefix, service in services.items():
            found.resident_mb[prefix] = service.resident_mb()


def _time_scrapes(rounds: int, found: Latencies) -> None:
    with sidecar() as service, _scraper(service.service.url) as scraping:
        call = service.lines(service.add_links(100))
        for _ in range(rounds):
            for name, switch in (("unscraped", scraping.clear), ("scraped", scraping.set)):
                switch()
                until = time.monotonic() + 1
                while time.monotonic() < until:
                    found.samples[name].append(call())


def growth(slots: int) -> Iterator[tuple[str, list[tuple[float, float]]]]:
    """Resident and stored MB after a tenth of the slots and after all, in the worst cases."""
    always = {"learner": "fixed", "nu": 2, "rate": 2}
    waits = {"y_p": "nack", "y_s": 4}
    frees = {"y_p": "ack", "y_s": 5}
    worlds: dict[str, tuple[Callable[[int], callers.Reporting], Mapping[str, object]]] = {
        "the paper's scenario": (PaperWorld, {}),
        "Always-TX, the PU never ACKs": (partial(_Scripted, [waits]), always),
        "Always-TX, the SU never decodes": (partial(_Scripted, [waits, frees]), always),
    }
    for name, (make_world, settings) in worlds.items():
        with echoes.pinned(min(os.sched_getaffinity(0))), sidecar() as service:
            call = service.lines(service.add_links(1, "link", **settings), make_world)
            sizes = []
            for count in (slots // 10, slots - slots // 10):
                for _ in range(count):
                    call()
                sizes.append((service.resident_mb(), service.state_mb()))
        yield name, sizes


def traced_crowd(links: int, slots_each: int) -> tuple[int, float]:
    """The lines lost at full speed, past the end of each link's first file; and a scrape's time."""
    with sidecar(is_traced=True) as service:
        call = service.lines(service.add_links(links))
        for _ in range(links * slots_each):
            call()
        time.sleep(links / 200)  # for the status log and the compressing to end
        page = httpx.get(f"{service.service.url}/metrics", timeout=60, trust_env=False)
    lost = page.text.partition("\nchaindec_trace_lost_lines_total ")[2].split(maxsplit=1)[0]
    return round(float(lost)), page.elapsed.total_seconds()


def _take_turns(calls: dict[str, Caller], rounds: int, found: Latencies) -> None:
    for call in calls.values():
        for _ in range(_WARM_UP_CALLS):
            call()
    for _ in range(rounds):
        for name, call in calls.items():
            found.samples[name] += [call() for _ in range(1000)]
            found.on_air[name] = call.on_air


@contextmanager
def _scraper(url: str) -> Iterator[Event]:
    """Another process, which scrapes once a second while the event is set."""
    context = multiprocessing.get_context("spawn")
    switch = context.Event()
    ready = context.Event()
    process = context.Process(target=_scrape, args=(url, switch, ready), daemon=True)
    process.start()
    try:
        ready.wait(60)
        yield switch
        if not process.is_alive():
            raise RuntimeError("the scraper failed")
    finally:
        process.kill()
        process.join()


def _scrape(url: str, switch: Event, ready: Event) -> None:
    http = httpx.Client(base_url=url, trust_env=False)
    ready.set()
    while switch.wait():
        if b"chaindec_nu" not in http.get("/metrics").content:
            raise RuntimeError("the scrape came back empty")
        time.sleep(1)
