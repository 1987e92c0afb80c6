"""What an audit costs, against the time that its slots took on air."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from controller.cli.terminal import print_table
from controller.trace.audit import Audit
from controller.trace.folder import files_in
from controller.trace.page import page
from controller.trace.verdict import Judgement
from sim_client.runs import execute
from sim_client.scenario import describe

_ALL_LIMITS = {"arq_deadline": 4, "max_pu_drops": 0.1, "pu_floor": 1.5, "max_duty": 0.3}


def print_audit_benchmark(quick: bool) -> None:
    rows = [_row(slots) for slots in ((15_000, 45_000) if quick else (36_000, 360_000))]
    print_table(["slots audited", "µs a slot", "against their time", "peak memory, MB"], rows)


def _row(slots: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        run = describe(**_ALL_LIMITS, slots=slots, link="x", trace=Path(name))
        execute(run)
        files = files_in(Path(name, "x"))
        started = time.process_time()
        _audit(files, slots)
        took = time.process_time() - started
        tracemalloc.start()
        _audit(files, slots)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    ratio = took / (slots * run.slot_ms / 1000)
    return [f"{slots:,}", f"{1e6 * took / slots:.1f}", f"{ratio:.3f}", f"{peak / 1e6:.1f}"]


def _audit(files: list[Path], slots: int) -> None:
    judged = Judgement(Audit("x").read(files))
    if judged.whole.slots != slots:
        raise RuntimeError("the trace is not whole")
    page([judged])
