"""What an audit costs, against deciding the same slots."""

import tempfile
import time
import tracemalloc
from itertools import cycle, islice
from pathlib import Path

from controller import Link
from controller.cli.terminal import print_table
from controller.trace.audit import Audit
from controller.trace.folder import files_in
from sim_client.bench.callers import recorded_reports
from sim_client.traced import TracedLink, tracing


def print_audit_benchmark(quick: bool) -> None:
    rows = [_row(slots) for slots in ((15_000, 150_000) if quick else (100_000, 1_000_000))]
    print_table(["slots audited", "time against Link.step (aim ≤ 0.33)", "peak memory, MB"], rows)


def _row(slots: int) -> list[str]:
    reports = list(islice(cycle(recorded_reports()), slots))
    with tempfile.TemporaryDirectory() as name:
        with tracing(Path(name)) as folder:
            traced = TracedLink(Link(), "x", folder)
            for report in reports:
                traced.step(report)
        link = Link()
        files = files_in(Path(name, "x"))
        started = time.process_time()
        for report in reports:
            link.step(report)
        stepped = time.process_time()
        if Audit("x").read(files).whole.slots != slots or folder.lost_lines:
            raise RuntimeError("the trace is not whole")
        audited = time.process_time()
        tracemalloc.start()
        Audit("x").read(files)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return [f"{slots:,}", f"{(audited - stepped) / (stepped - started):.2f}", f"{peak / 1e6:.1f}"]
