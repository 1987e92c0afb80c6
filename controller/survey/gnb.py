"""The log of srsRAN Project's gNB, from release 23.3 to 25.10.

The PHY writes a line for each PUSCH, PUCCH and SRS. The scheduler adds K2, and from 24.04 on, or
at the level debug, whether a try is a packet's first. Its line bears the slot of the transmission.
"""

import re

from controller.survey import srslog
from controller.survey.records import CARRIERS, Event, Reader, Source

_OWN_LINE = re.compile(r"\[\s*\d+\.\d+\]\s+(P[UD]SCH:|PUCCH:|Slot decisions)\s")
_GRANT = re.compile(r"(?:UL|UE PUSCH):\s+ue=\d+\s+(?:t?c-)?rnti=(\w+)(.*?)(?=UL:|$)")
_MOST_GRANTS = 4096  # that wait for their PUSCH


class GnbReader(Reader):
    longest_pause_s = srslog.LONGEST_PAUSE_S

    def __init__(self) -> None:
        self.source = Source(
            "the log of srsRAN Project's gNB", processes=16, deadline=5, may_be_tdd=True
        )
        self._scheduled = ""  # the slot of the scheduler's latest line
        self._grants: dict[tuple[str, int], dict[str, str]] = {}  # by slot and RNTI

    @staticmethod
    def knows(line: str) -> bool:
        return _OWN_LINE.search(line) is not None

    def read(self, line: str) -> Event | None:
        if "UE PUSCH:" in line:  # at the level debug, each grant has a line of its own
            self._note_grants(line)
            return None
        found = srslog.LINE.search(line)
        if found is None or found[4] is None:
            return None
        slot = found[4]
        message = found[5]
        if message.startswith("Slot decisions"):
            self._scheduled = slot
            self.source.cells.update(re.findall(r"(?:cell|pci)=\d+", message))
            self._note_grants(message)
        if not message.startswith(("PUSCH:", "PUCCH:", "SRS:")):
            return None
        frame, index = map(int, slot.split("."))
        fields = srslog.fields_of(message)
        event = Event("control", srslog.seconds_of(found), frame, index)
        event.blocks = _blocks(fields) or event.blocks
        if message.startswith("PUSCH:") and fields["tbs"] != "0":  # else it has only control bits
            self._describe(event, fields, slot)
        return event

    def _note_grants(self, text: str) -> None:
        for rnti, rest in _GRANT.findall(text):
            grant = srslog.fields_of(rest)
            self._grants[self._scheduled, int(rnti, 16)] = grant
            if "k2" in grant:
                self.source.leads[int(grant["k2"])] += 1
            if len(self._grants) > _MOST_GRANTS:
                del self._grants[next(iter(self._grants))]

    def _describe(self, event: Event, fields: dict[str, str], slot: str) -> None:
        event.kind = "try"
        event.pu_id = int(fields["rnti"], 16)
        grant = self._grants.pop((slot, event.pu_id), {})
        event.process = int(fields.get("harq_id") or (grant | fields)["h_id"])
        event.bits = 8 * int(fields["tbs"])
        symbols = len(srslog.interval(fields.get("symb", "[0, 14)")))
        event.rate = event.bits / (CARRIERS * symbols * len(event.blocks[0]))
        event.crc = srslog.crc_of(fields)
        event.sinr_db = srslog.sinr_of(fields)
        if "newtx" in grant:
            event.is_new = grant["newtx"] == "true"
        elif "nrtx" in grant:
            event.is_new = grant["nrtx"] == "0"
        elif fields.get("rv", "0") != "0":
            event.is_new = False


def _blocks(fields: dict[str, str]) -> tuple[range, ...]:
    """None, unless the line gives them as a span. A PUCCH may hop to a second one."""
    span = fields.get("prb") or fields.get("crb", "")
    if "prb1" in fields:
        first = range(int(fields["prb1"]), int(fields["prb1"]) + 1)
    elif span.startswith("["):
        first = srslog.interval(span)
    else:
        return ()
    if fields.get("prb2", "na") == "na":
        return (first,)
    return first, range(int(fields["prb2"]), int(fields["prb2"]) + len(first))
