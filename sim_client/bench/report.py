"""Runs the benchmarks and prints their tables."""

import os
import sys
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from controller import ControllerError
from controller.cli.terminal import print_table
from controller.core.errors import MalformedError
from controller.service.registry import MAX_LINKS
from sim_client.bench import measurements, paced
from sim_client.bench.audits import print_audit_benchmark
from sim_client.bench.callers import OTHER, OURS, PLAIN
from sim_client.bench.cell_logs import print_log_benchmark
from sim_client.bench.measurements import Samples
from sim_client.bench.modem import print_modem_benchmark
from sim_client.bench.radios import print_radio_benchmark
from sim_client.bench.studies import print_study_benchmark
from sim_client.bench.uplink import print_uplink_benchmark

_RELEASES = {"": OURS, "plain ": PLAIN, "other ": OTHER}
_WAYS = {
    "socket": "socket",
    "traced": "socket, traced",
    "http": "HTTP",
    "1000 links": "socket, 1,000 links",
}
_NAMES = {
    "zmq": "pyzmq echo (REQ/ROUTER, loopback TCP)",
    "fastapi": "FastAPI echo",
    "lanes": f"the client that never waits, with {paced.LANES} lanes",
    "unscraped": "socket, 100 links, no scrapes",
    "scraped": "socket, 100 links, a scrape each second",
    **{
        prefix + way: f"{text}: {release}"
        for prefix, release in _RELEASES.items()
        for way, text in _WAYS.items()
    },
}
# Ours, and its baseline.
_RATIOS = (
    ("socket", "zmq"),
    ("http", "fastapi"),
    ("traced", "socket"),
    ("scraped", "unscraped"),
    *((prefix + way, "other " + way) for prefix in ("", "plain ") for way in _WAYS),
)
_PERCENTILES = {"p50 (µs)": 50, "p99": 99, "p99.9": 99.9}


def print_benchmarks(quick: bool, part: str | None, against: Path | None) -> None:
    if sys.platform != "linux":
        raise ControllerError("the benchmark pins processes to cores, which needs Linux")
    parts = {
        "service": partial(_print_service_benchmark, quick, against),
        "audit": partial(print_audit_benchmark, quick),
        "logs": partial(print_log_benchmark, quick),
        "study": partial(print_study_benchmark, quick, against),
        "modem": partial(print_modem_benchmark, quick),
        "uplink": partial(print_uplink_benchmark, quick),
        "radios": partial(print_radio_benchmark, quick),
    }
    if part is not None and part not in parts:
        raise MalformedError(f"--part takes one of {', '.join(parts)}")
    if against and not (against / "sim_client/study.py").is_file():
        raise MalformedError("--against takes a checkout of release 0.5.0 or later")
    for name in [part] if part else parts:
        print(f"Measuring: {name}…", flush=True)
        parts[name]()


def _print_service_benchmark(quick: bool, against: Path | None) -> None:
    rounds = 1 if quick else 10
    print("Timing calls, with everything on one core…", flush=True)
    samples, on_air, resident_mb = measurements.latency(rounds, against)
    print_table(
        ["", *_PERCENTILES, "on air"],
        [
            [
                *_row(name, times),
                f"{on_air[name]:.1%}" if name in on_air and name not in ("zmq", "fastapi") else "",
            ]
            for name, times in samples.items()
        ],
    )
    ratios = [_ratios(samples, *each) for each in _RATIOS if each[1] in samples]
    print_table(["ours", "baseline", "ratio at p50", "at p99"], ratios)
    print_table(
        ["with 1,000 links", "resident MB"],
        [[_RELEASES[prefix], f"{mb:.0f}"] for prefix, mb in resident_mb.items()],
    )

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
    titles = ("bytes to the disk, a slot", "p99, µs")
    print_table(
        ["one busy link, at 1,000 slots a second", "alone", f"among {crowd + 1:,}", "ratio"],
        [
            [title, f"{one:.0f}", f"{many:.0f}", f"{many / one:.2f}" if one else "–"]
            for title, one, many in zip(titles, alone, crowded, strict=True)
        ],
    )

    lost, scrape_s = measurements.traced_crowd(crowd, slots_each=10 if quick else 150)
    print(f"With {crowd + 1:,} traced links: {lost} lines lost, and {scrape_s:.1f} s a scrape.")
    slots = 20_000 if quick else 300_000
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


def _ratios(samples: Samples, ours: str, baseline: str) -> list[str]:
    ratios = np.percentile(samples[ours], [50, 99]) / np.percentile(samples[baseline], [50, 99])
    return [_NAMES[ours], _NAMES[baseline], *(f"{ratio:.2f}" for ratio in ratios)]
