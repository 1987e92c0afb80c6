"""Runs the benchmarks and prints their tables."""

import os
import sys
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from controller import ControllerError
from controller.cli.terminal import print_table
from controller.errors import MalformedError
from controller.service.registry import MAX_LINKS
from sim_client.bench import measurements, paced
from sim_client.bench.audits import print_audit_benchmark
from sim_client.bench.measurements import Samples
from sim_client.bench.modem import print_modem_benchmark
from sim_client.bench.radios import print_radio_benchmark
from sim_client.bench.studies import print_study_benchmark
from sim_client.bench.uplink import print_uplink_benchmark

_NAMES = {
    "zmq": "pyzmq echo (REQ/ROUTER, loopback TCP)",
    "socket": "decision over the socket",
    "traced": "the same, traced",
    "other": "the other release, over the socket",
    "lanes": f"the client that never waits, with {paced.LANES} lanes",
    "fastapi": "FastAPI echo",
    "http": "decision over HTTP",
    "step": "Link.step in process",
    "100 links": "socket, 100 links",
    "1000 links": "socket, 1,000 links",
    "unscraped": "socket, 100 links, no scrapes",
    "scraped": "socket, 100 links, a scrape each second",
}
# Ours, its baseline, the percentile and the aim for their ratio.
_RATIOS = (
    ("socket", "zmq", 50, "≤ 0.75"),
    ("socket", "zmq", 99, "≤ 1"),
    ("socket", "other", 50, "≤ 0.85"),
    ("traced", "socket", 50, "≤ 1.2"),
    ("traced", "socket", 99, "≤ 1.2"),
    ("http", "fastapi", 50, "≤ 1"),
    ("step", "zmq", 50, "≤ 0.25"),
    ("scraped", "unscraped", 99, "≤ 2"),
    ("1000 links", "100 links", 50, "about 1"),
)
_PERCENTILES = {"p50 (µs)": 50, "p99": 99, "p99.9": 99.9}


def print_benchmarks(quick: bool, part: str | None, against: Path | None) -> None:
    if sys.platform != "linux":
        raise ControllerError("the benchmark pins processes to cores, which needs Linux")
    parts = {
        "service": partial(_print_service_benchmark, quick, against),
        "audit": partial(print_audit_benchmark, quick),
        "study": partial(print_study_benchmark, quick, against),
        "modem": partial(print_modem_benchmark, quick),
        "uplink": partial(print_uplink_benchmark, quick, against),
        "radios": partial(print_radio_benchmark, quick, against),
    }
    if part is not None and part not in parts:
        raise MalformedError(f"--part takes one of {', '.join(parts)}")
    if against and not (against / "controller/radio").is_dir():
        raise MalformedError("--against takes a checkout of release 0.3.0 or later")
    for name in [part] if part else parts:
        print(f"Measuring: {name}…", flush=True)
        parts[name]()


def _print_service_benchmark(quick: bool, against: Path | None) -> None:
    rounds = 1 if quick else 10
    print("Timing calls, with everything on one core…", flush=True)
    samples, resident_mb = measurements.latency(rounds, against)
    print_table(
        ["", *_PERCENTILES, "calls a second"],
        [[*_row(name, times), f"{1e6 / fmean(times):,.0f}"] for name, times in samples.items()],
    )
    ratios = [_ratio(samples, *each) for each in _RATIOS if each[1] in samples]
    print_table(["ours", "baseline", "at", "ratio", "aim"], ratios)
    print(f"Resident memory with 1,000 links: {resident_mb:.0f} MB\n")

    if len(os.sched_getaffinity(0)) < 2:
        print("Skipped the run at a real pace: it needs two cores.")
    else:
        print(f"Reporting every {paced.SLOT_US} µs from another core…", flush=True)
        late = {name: fmean(slots) for name, slots in paced.lateness(rounds).items()}
        print_table(
            ["", "late", "against the echo"],
            [
                [_NAMES[name], f"{share:.3%}", f"{share / late['zmq']:.2f}" if late["zmq"] else "–"]
                for name, share in late.items()
            ],
        )
    crowd = 100 if quick else MAX_LINKS - 1  # beside the link named default
    alone, crowded = (paced.disk_load(3000 * rounds, links) for links in (1, crowd))
    titles = ("bytes to the disk, a slot (aim ≤ 2)", "p99, µs (aim ≤ 1.5)")
    print_table(
        ["one busy link, at 1,000 slots a second", "alone", f"among {crowd + 1:,}", "ratio"],
        [
            [title, f"{one:.0f}", f"{many:.0f}", f"{many / one:.2f}" if one else "–"]
            for title, one, many in zip(titles, alone, crowded, strict=True)
        ],
    )

    slots = 20_000 if quick else 1_000_000
    print(f"Growth from {slots // 10:,} to {slots:,} slots…", flush=True)
    print_table(
        ["", "resident MB", "state files, MB"],
        [
            [name, *(f"{early:.2f} → {late:.2f}" for early, late in zip(*sizes, strict=True))]
            for name, sizes in measurements.growth(slots)
        ],
    )


def _row(name: str, times: list[float]) -> list[str]:
    return [_NAMES[name], *(f"{np.percentile(times, q):.1f}" for q in _PERCENTILES.values())]


def _ratio(samples: Samples, ours: str, baseline: str, percentile: int, aim: str) -> list[str]:
    ratio = np.percentile(samples[ours], percentile) / np.percentile(samples[baseline], percentile)
    return [_NAMES[ours], _NAMES[baseline], f"p{percentile}", f"{ratio:.2f}", aim]
