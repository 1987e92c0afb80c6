"""What an audit costs, against simulating the same slots."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from controller.cli.terminal import print_table
from controller.trace.audit import Audit
from controller.trace.folder import files_in
from sim_client.runs import execute
from sim_client.scenario import Run


def print_audit_benchmark(quick: bool) -> None:
    rows = [_row(slots) for slots in ((15_000, 150_000) if quick else (100_000, 1_000_000))]
    print_table(["slots audited", "µs a slot", "against an untraced run", "peak memory, MB"], rows)


def _row(slots: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        execute(Run(slots=slots, link="x", trace=Path(name)))
        files = files_in(Path(name, "x"))
        started = time.process_time()
        execute(Run(slots=slots))
        stepped = time.process_time()
        if Audit("x").read(files).whole.slots != slots:
            raise RuntimeError("the trace is not whole")
        audited = time.process_time()
        tracemalloc.start()
        Audit("x").read(files)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    took = audited - stepped
    ratio = took / (stepped - started)
    return [f"{slots:,}", f"{1e6 * took / slots:.1f}", f"{ratio:.2f}", f"{peak / 1e6:.1f}"]
