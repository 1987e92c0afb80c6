"""The blocks over time, in bounded memory."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from controller.survey.records import ALL_BLOCKS, MOST_BLOCKS, Slot, Source

_COLUMNS = 512


class Occupancy:
    """When the columns are full, each two become one."""

    def __init__(self) -> None:
        self._counts = np.zeros((_COLUMNS, MOST_BLOCKS), np.int32)
        self._width = 1  # slots to a column
        self._slots = 0
        self._top = 1  # the first block beyond those that were named

    def add(self, slot: Slot) -> None:
        while slot.number >= _COLUMNS * self._width:
            halved = self._counts[::2] + self._counts[1::2]
            self._counts = np.concatenate([halved, np.zeros_like(halved)])
            self._width *= 2
        self._slots = slot.number + 1
        is_used = np.zeros(MOST_BLOCKS, bool)
        for event in slot.events:
            for span in event.blocks if event.kind != "other" else ():
                is_used[span.start : span.stop] = True
                if span.stop < MOST_BLOCKS:
                    self._top = max(self._top, span.stop)
        self._counts[slot.number // self._width, is_used] += 1

    def save(self, path: Path, source: Source, blocks: range) -> None:
        columns = -(-self._slots // self._width)
        top = self._top if blocks == ALL_BLOCKS else max(self._top, blocks.stop)
        counts = self._counts[:columns, :top]
        seconds = columns * self._width * source.slot_ms / 1000
        figure = Figure(figsize=(10, 5), layout="constrained")
        over_time, overall = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1))
        image = over_time.imshow(
            100 * counts.T / self._width,
            origin="lower",
            aspect="auto",
            extent=(0, seconds, 0, top),
            cmap="Blues",
            vmin=0,
            interpolation="nearest",
        )
        over_time.set(xlabel="time that was heard, s", ylabel="resource block")
        figure.colorbar(image, ax=over_time, label="slots in use, %")
        overall.barh(np.arange(top), 100 * counts.sum(axis=0) / self._slots, 1, align="edge")
        overall.set(xlabel="in all, %")
        for edge in (blocks.start, blocks.stop) if blocks != ALL_BLOCKS else ():
            over_time.axhline(edge, color="tab:red")
            overall.axhline(edge, color="tab:red")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
