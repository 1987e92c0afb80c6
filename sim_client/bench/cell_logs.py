"""What a cell's log costs to survey and to play, by its length."""

import tempfile
import time
import tracemalloc
from pathlib import Path

from controller.cli.terminal import print_table
from controller.survey.records import ALL_BLOCKS
from controller.survey.sources import open_source
from controller.survey.tally import Tally
from sim_client.runs import execute
from sim_client.scenario import describe

_TITLES = ("slots, each with a try", "survey, s", "its peak, MB", "play, s", "its peak, MB")


def print_log_benchmark(quick: bool) -> None:
    short = 10_000 if quick else 50_000
    _measured(short // 10)  # so that neither pays for the imports
    first = _measured(short)
    second = _measured(10 * short)
    rows = [
        [f"{slots:,}", *(f"{figure:.2f}" for figure in figures)]
        for slots, figures in ((short, first), (10 * short, second))
    ]
    ratios = [f"{long / brief:.1f}" for brief, long in zip(first, second, strict=True)]
    print_table(_TITLES, [*rows, ["ratio", *ratios]])
    print(f"Each slot more takes {1e6 * (second[3] - first[3]) / (9 * short):.0f} bytes to play.")


def _measured(slots: int) -> list[float]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gnb.log")
        with path.open("w", encoding="ascii") as file:
            file.writelines(map(_line, range(slots)))
        for work in (_survey, _play):
            started = time.process_time()
            work(path)
            figures.append(time.process_time() - started)
            tracemalloc.start()
            work(path)
            figures.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
    return figures


def _line(slot: int) -> str:
    minutes, seconds = divmod(slot / 1000, 60)
    return (
        f"12:{minutes:02.0f}:{seconds:09.6f} [PHY] [I] [{slot // 10 % 1024}.{slot % 10}] PUSCH: "
        f"rnti={70 + slot % 2:#x} h_id={slot % 8} prb=[4, 14) symb=[0, 14) rv=0 tbs=300 "
        f"crc={'OK' if slot % 11 else 'KO'} sinr=9.0dB\n"
    )


def _survey(path: Path) -> None:
    source, slots = open_source(path, ALL_BLOCKS, None, lambda done, size: None)
    tally = Tally(source)
    for slot in slots:
        tally.add(slot)


def _play(path: Path) -> None:
    execute(describe(pu_trace=path))
