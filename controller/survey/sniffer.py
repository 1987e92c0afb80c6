"""The table that NR-Scope writes: a row for each grant that it decoded, and no CRCs.

Each run adds a header of its own, and later releases have more columns.
"""

import csv
import re

from controller.core.errors import MalformedError
from controller.survey.records import ALL_BLOCKS, CARRIERS, Event, Reader, Source

_COLUMNS = (
    "timestamp",
    "system_frame_index",
    "slot_index",
    "rnti",
    "dci_format",
    "k",
    "time_length",
    "frequency_start",
    "frequency_length",
    "transport_block_size",
    "new_data_indicator",
    "harq_id",
)
_HEADER = re.compile(r"system[_ ]frame[_ ]index", re.IGNORECASE)
UPLINK_ROW = re.compile(r"RNTI\W+0_[01]\b")


class SnifferReader(Reader):
    longest_pause_s = 1.0  # it follows only phones that it saw arrive, and may lose the cell

    def __init__(self) -> None:
        self.source = Source("a table of NR-Scope's", processes=16, has_crcs=False, may_be_tdd=True)
        self._columns: list[str] = []
        self._delimiter = ","
        self._packets: dict[tuple[int, int], tuple[int, int]] = {}  # each process's bit and size

    @staticmethod
    def knows(line: str) -> bool:
        return _HEADER.search(line) is not None

    def read(self, line: str) -> Event | None:
        if self.knows(line):
            self._take_header(line)
            return Event("restart")
        cells = self._cells(line)
        if not any(cells):
            return None
        if len(cells) < len(self._columns):
            raise ValueError(line)
        row = dict(zip(self._columns, cells, strict=False))
        if "e" in row["timestamp"].lower() and row["timestamp"][0].isdigit():
            raise MalformedError("a spreadsheet has rounded its timestamps; give the original")
        time = float(row["timestamp"].replace(",", "."))
        event = Event("other", time, int(row["system_frame_index"]), int(row["slot_index"]))
        if row["dci_format"].startswith("0_"):
            self._describe(event, row)
        return event

    def _cells(self, line: str) -> list[str]:
        cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]

    def _take_header(self, line: str) -> None:
        self._delimiter = max(",;\t|", key=line.count)
        self._columns = [name.lower().replace(" ", "_") for name in self._cells(line)]
        self._packets = {}
        if missing := [name for name in _COLUMNS if name not in self._columns]:
            raise MalformedError(f"this is not NR-Scope's table of grants: it lacks {missing[0]}")

    def _describe(self, event: Event, row: dict[str, str]) -> None:
        event.kind = "try"
        event.pu_id = int(row["rnti"])
        event.process = int(row["harq_id"])
        event.delay = int(row["k"])
        start = int(row["frequency_start"])
        blocks = range(start, start + int(row["frequency_length"])) or ALL_BLOCKS
        event.blocks = (blocks,)
        event.bits = int(row["transport_block_size"])  # 0 in a repeat that names no rate
        event.rate = event.bits / (CARRIERS * max(int(row["time_length"]), 1) * len(blocks))
        key = event.pu_id, event.process
        bit = int(row["new_data_indicator"])
        last_bit, last_size = self._packets.get(key, (None, 0))
        event.is_new = bit != last_bit or event.bits not in (0, last_size)
        if event.is_new:
            self._packets[key] = bit, event.bits
