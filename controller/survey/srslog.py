"""The shape that srsRAN's two programs give their lines."""

import math
import re

# The time of day, the layer, the level, the slot, and the message.
LINE = re.compile(
    r"(\d\d):(\d\d):(\d\d\.\d+)\s+\[[^\]]*\]\s+(?:\[[A-Z]\]|Info|Debug)\s+(?:\[\s*([\d.]+)\]\s+)?(.*)"
)
LONGEST_PAUSE_S = 600.0  # after which the station may as well have been off

_FIELD = re.compile(r"([\w-]+)=([\[(][^\])]*[\])]|[^\s,;]+)")
_INTERVAL = re.compile(r"[\[(]\s*(\d+)(?:,|\.\.)\s*(\d+)\)")


def seconds_of(line: re.Match[str]) -> float:
    return 3600 * int(line[1]) + 60 * int(line[2]) + float(line[3])


def fields_of(message: str) -> dict[str, str]:
    """
    >>> fields_of("PUSCH: rnti=0x46, rb=(2,4), snr=3.2 dB")
    {'rnti': '0x46', 'rb': '(2,4)', 'snr': '3.2'}
    """
    return dict(_FIELD.findall(message))


def interval(text: str, *, has_end: bool = False) -> range:
    found = _INTERVAL.fullmatch(text)
    if found is None:
        raise ValueError(text)
    numbers = range(int(found[1]), int(found[2]) + 1 if has_end else int(found[2]))
    if not numbers:
        raise ValueError(text)
    return numbers


def crc_of(fields: dict[str, str]) -> bool:
    return {"OK": True, "KO": False}[fields["crc"]]


def sinr_of(fields: dict[str, str]) -> float | None:
    """The field was first called snr. It is `na`, or not finite, if nothing could be measured."""
    text = (fields.get("sinr") or fields.get("snr") or "na").removesuffix("dB")
    value = math.nan if text == "na" else float(text)
    return value if math.isfinite(value) else None
