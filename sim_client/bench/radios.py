"""What each radio program costs, from the processor time that it uses in the testbed."""

import os
import tempfile
import time
from pathlib import Path

from controller.cli.terminal import print_table
from controller.radio.frame import FRAME
from controller.radio.settings import ROLES, AirSettings
from controller.radio.sync import compile_all
from sim_client.remote import RemoteLink
from sim_client.testbed.rig import rig_in


def _usage(pid: int) -> tuple[float, float]:
    """Seconds of processor time, and resident MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def print_radio_benchmark(quick: bool) -> None:
    compile_all()
    with tempfile.TemporaryDirectory() as folder, rig_in(Path(folder), Path("/dev/urandom")) as rig:
        rig.configure(AirSettings(ppm=5), 0.3)
        for name in ("air", *ROLES):
            rig.start(name)
        link = RemoteLink(rig.service.url, "default")
        marks = []
        for goal in (1000, 3000 if quick else 10_000):
            while (slots := link.view()["totals"]["slots"]) < goal:
                if failed := [name for name, process in rig.processes.items() if process.poll()]:
                    raise RuntimeError(rig.last_words(failed[0]))
                time.sleep(0.2)
            marks.append((slots, [_usage(rig.processes[role].pid) for role in ROLES]))
        link.close()
    (first, early), (last, late) = marks
    seconds = (last - first) * FRAME / 1e6  # on air, at 1 MS/s
    rows = [
        [role, f"{(after[0] - before[0]) / seconds:.2f}", f"{after[1]:.0f}"]
        for role, before, after in zip(ROLES, early, late, strict=True)
    ]
    print_table(["program", "cores at 1 MS/s", "resident MB"], rows)
