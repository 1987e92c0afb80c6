"""A cell's pattern of downlink, special and uplink slots, which repeats from slot 0."""

from controller.core.errors import MalformedError


def checked_tdd(pattern: str) -> str:
    pattern = pattern.upper()
    if "U" not in pattern or set(pattern) - set("DSU"):
        raise MalformedError("tdd takes the letters D, S and U, with at least one U")
    return pattern


def is_uplink(pattern: str, slot: int) -> bool:
    """
    >>> [slot for slot in range(10) if is_uplink("DDDSU", slot)]
    [4, 9]
    """
    return pattern[slot % len(pattern)] == "U"
