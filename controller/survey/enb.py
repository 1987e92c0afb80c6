"""The log of srsRAN 4G's eNB, from release 18.12 to 23.11.

The cell is FDD, so a grant comes 4 ms ahead, and the subframe tells the process. The scheduler's
lines bear another count in nearly every release, so only the number of repeats is taken from them.
"""

import re

from controller.survey import srslog
from controller.survey.records import CARRIERS, MOST_BLOCKS, Event, Reader, Source

_OWN_LINE = re.compile(r"\[\s*\d+\]\s+(PUSCH:.*\brnti=0x.*crc=|PUCCH:.*\brnti=0x|SCHED:\s+UL\s)")
_PROCESSES = 8
_DATA_SYMBOLS = 12
_VERSIONS = 4  # of redundancy, which the tries go through in turn


class EnbReader(Reader):
    longest_pause_s = srslog.LONGEST_PAUSE_S

    def __init__(self) -> None:
        self.source = Source("the log of srsRAN 4G's eNB", processes=_PROCESSES)
        self._most_tries = 4
        self.source.deadline = self._most_tries
        self._lowest = MOST_BLOCKS  # block that data has used
        self._end = 0

    @staticmethod
    def knows(line: str) -> bool:
        return _OWN_LINE.search(line) is not None and "tti_tx=" not in line  # as a phone writes

    def read(self, line: str) -> Event | None:
        found = srslog.LINE.search(line)
        if found is None or found[4] is None:
            return None
        message = found[5]
        if re.match(r"SCHED:\s+UL\s+retx", message):
            tries = int(srslog.fields_of(message)["n_rtx"]) + 1
            self._most_tries = max(self._most_tries, tries)
            self.source.deadline = self._most_tries
        if not re.match(r"PU[SC]CH:.*\srnti=", message):
            return None
        count = int(found[4])
        fields = srslog.fields_of(message)
        self.source.cells.add(fields.get("cc", "0"))
        event = Event("control", srslog.seconds_of(found), count // 10, count % 10)
        if message.startswith(
            "PUCCH:"
        ):  # its blocks are not logged, but they lie outside the data's
            event.blocks = range(self._lowest), range(self._end, MOST_BLOCKS)
        else:
            self._describe(event, fields, count)
        return event

    def _describe(self, event: Event, fields: dict[str, str], count: int) -> None:
        if "rb" in fields:
            blocks = srslog.interval(fields["rb"], has_end=True)
        else:
            blocks = srslog.interval(fields["prb"])
        self._lowest = min(self._lowest, blocks.start)
        self._end = max(self._end, blocks.stop)
        self.source.leads[4] += 1
        event.kind = "try"
        event.blocks = (blocks,)
        event.pu_id = int(fields["rnti"], 16)
        event.process = count % _PROCESSES
        event.bits = 8 * int(fields["tbs"])
        event.rate = event.bits / (CARRIERS * _DATA_SYMBOLS * len(blocks))
        event.crc = srslog.crc_of(fields)
        event.sinr_db = srslog.sinr_of(fields)
        if fields["rv"] != "0":
            event.is_new = False
        elif self._most_tries <= _VERSIONS:  # else a fifth try has version 0 too
            event.is_new = True
