"""The measurements. Contenders take turns in short rounds, so that noise hits all alike."""

import http.client
import multiprocessing
import os
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from multiprocessing.synchronize import Event
from pathlib import Path

from controller import Report
from sim_client.bench import callers, echoes
from sim_client.bench.callers import Call, sidecar, time_calls

_WARM_UP_CALLS = 500

Samples = dict[str, list[float]]  # durations in µs, by contender


def latency(rounds: int, against: Path | None) -> tuple[Samples, float]:
    """With every process on one core. Also the resident MB of a service with 1,000 links."""
    core = min(os.sched_getaffinity(0))
    with echoes.pinned(core), ExitStack() as stack:
        one, hundred, thousand = (stack.enter_context(sidecar()) for _ in range(3))
        traced = stack.enter_context(sidecar(is_traced=True))
        echo_url = f"http://127.0.0.1:{stack.enter_context(echoes.started(echoes.serve_fastapi))}"
        calls = {
            "zmq": callers.zmq_call(stack, stack.enter_context(echoes.started(echoes.serve_zmq))),
            "socket": one.lines(one.add_links(1)),
            "traced": traced.lines(traced.add_links(1)),
            "fastapi": callers.http_call(stack, echo_url, "echo"),
            "http": callers.http_call(stack, one.service.url, *one.add_links(1, "http")),
            "step": callers.in_process_call(),
            "100 links": hundred.lines(hundred.add_links(100)),
            "1000 links": thousand.lines(thousand.add_links(1000)),
        }
        if against is not None:
            other = stack.enter_context(sidecar(checkout=against))
            calls["other"] = other.lines(other.add_links(1))
        samples = _take_turns(calls, 4 * rounds)

        scraping = stack.enter_context(_scraper(hundred.service.url))
        for _ in range(rounds):
            for name, switch in (("unscraped", scraping.clear), ("scraped", scraping.set)):
                switch()
                until = time.monotonic() + 1
                while time.monotonic() < until:
                    samples[name] += time_calls(calls["100 links"], 100)
        return samples, thousand.resident_mb()


def growth(slots: int) -> Iterator[tuple[str, list[tuple[float, float]]]]:
    """Resident and stored MB after a tenth of the slots and after all, in the worst cases."""
    always = {"learner": "fixed", "nu": 2, "rate": 2}
    waits = Report(y_p="nack", y_s=4)
    frees = Report(y_p="ack", y_s=5)
    streams: dict[str, tuple[list[Report], Mapping[str, object]]] = {
        "the paper's scenario": (callers.recorded_reports(), {}),
        "Always-TX, the PU never ACKs": ([waits], always),
        "Always-TX, the SU never decodes": ([waits, frees], always),
    }
    for name, (reports, settings) in streams.items():
        with echoes.pinned(min(os.sched_getaffinity(0))), sidecar() as service:
            call = service.lines(service.add_links(1, "link", **settings), reports)
            sizes = []
            for count in (slots // 10, slots - slots // 10):
                for _ in range(count):
                    call()
                sizes.append((service.resident_mb(), service.state_mb()))
        yield name, sizes


def _take_turns(calls: dict[str, Call], rounds: int) -> Samples:
    samples: Samples = defaultdict(list)
    for call in calls.values():
        time_calls(call, _WARM_UP_CALLS)
    for _ in range(rounds):
        for name, call in calls.items():
            samples[name] += time_calls(call, 1000)
    return samples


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
    connection = http.client.HTTPConnection(url.removeprefix("http://"))
    ready.set()
    while switch.wait():
        connection.request("GET", "/metrics")
        if b"chaindec_nu" not in connection.getresponse().read():
            raise RuntimeError("the scrape came back empty")
        time.sleep(1)
