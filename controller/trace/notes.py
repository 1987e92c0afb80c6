"""What happened to a link, for a program and for the channel's owner."""

from collections import deque
from typing import Any, NamedTuple

from controller.trace.limits import TITLES

_MOST_NOTES = 1000
_SHARES = ("max_pu_loss", "max_pu_drops", "max_duty")
_SETTINGS = TITLES | {
    "max_pu_loss": "the budget",
    "window_s": "the seconds in a limit's window",
    "pu_recovery_s": "the seconds that the owner needs to recover",
    "pu_rate": "the owner's rate",
    "arq_deadline": "the owner's tries for a packet",
    "slot_ms": "the milliseconds in a slot",
    "learner": "the way in which the radio picks its slots",
}


class Note(NamedTuple):
    time: float
    kind: str
    text: str
    plain: str  # the same, without the controller's own terms


class Notes:
    """The latest, and how many there were."""

    def __init__(self) -> None:
        self.latest = deque[Note](maxlen=_MOST_NOTES)
        self.count = 0

    def add(self, time: float, kind: str, text: str, plain: str = "") -> None:
        self.latest.append(Note(time, kind, text, plain or text))
        self.count += 1


def counted(number: int, thing: str) -> str:
    """
    >>> counted(1, "slot"), counted(1200, "slot")
    ('1 slot', '1,200 slots')
    """
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def creation(settings: dict[str, Any]) -> str:
    budget = _shown("max_pu_loss", settings.get("max_pu_loss"))
    return f"the link was created, with a budget of {budget}"


def changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    changed = [name for name in new if new[name] != old.get(name)]
    parts = [
        f"{_SETTINGS[name]} from {_shown(name, old.get(name))} to {_shown(name, new[name])}"
        for name in changed
        if name in _SETTINGS
    ]
    if len(parts) < len(changed):
        parts.append("the radio's technical settings")
    return f"the operator changed {', and '.join(parts)}"


def _shown(name: str, value: object) -> str:
    if value is None:
        return "none"
    if isinstance(value, float):
        return f"{100 * value:g}%" if name in _SHARES else f"{value:g}"
    return str(value)
