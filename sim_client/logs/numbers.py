"""Numbers as loggers and spreadsheets spell them."""

import re
from functools import lru_cache

_NUMBER = re.compile(
    r"""(?P<sign>[-+(]?)
        (?: (?P<whole>\d{1,3}(?P<group>[.,])\d{3}(?:(?P=group)\d{3})*)
            (?!(?P=group))[.,] (?P<part>\d+)
          | (?P<plain>(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[-+]?\d+)?) )
        (?P<after>[-)]?) (?:\s?dbm?)?""",
    re.IGNORECASE | re.VERBOSE,
)


@lru_cache(maxsize=4096)  # loggers round, so values repeat
def parse_number(cell: str) -> float | None:
    """With a decimal point or a decimal comma. Any mark for a missing value gives None."""
    match = _NUMBER.fullmatch(cell.strip("'=\""))
    if match is None:
        return None
    text = match["plain"] or f"{match['whole'].replace(match['group'], '')}.{match['part']}"
    value = float(text.replace(",", "."))
    signs = {"": value, "+": value, "-": -value, "()": -value}
    return signs.get(match["sign"] + match["after"])
