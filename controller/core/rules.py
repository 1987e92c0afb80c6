"""Declares a dataclass's field with what it may hold. The edge makes its checks from that."""

from dataclasses import dataclass, field, fields, replace
from typing import Any


@dataclass(frozen=True)
class Rule:
    kind: Any  # of the value, or of each item of a list. A compiled annotation would not tell.
    default: Any  # if it is None, the value may be left out
    text: str
    low: float | None = None
    above: float | None = None  # a lower bound that is itself out of range
    high: float | None = None
    items: tuple[int, int] | None = None  # for a list, the fewest and the most
    example: str = ""  # for a command line's help and errors
    opposite: str = ""  # the flag that says no, for a truth value that may be left out


def declare(kind: object, default: object, text: str, **bounds: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(kind, default, text, **bounds)})


def rules_of(declared: type[Any]) -> dict[str, Rule]:
    return {each.name: each.metadata["rule"] for each in fields(declared) if each.metadata}


def redeclare(declared: type[Any], name: str, **changes: Any) -> Any:
    """A field with the rule that this one has in that class."""
    rule = replace(rules_of(declared)[name], **changes)
    return field(default=rule.default, metadata={"rule": rule})
