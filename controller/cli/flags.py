"""Makes a command's flags from declared fields, and checks Python's keywords in the same way."""

import math
from collections.abc import Callable, Iterable
from functools import wraps
from inspect import Parameter, signature
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import FlagError
from controller.core.rules import Rule, rules_of

_Command = Callable[..., Any]


def spelt(name: str) -> str:
    return "--" + name.replace("_", "-")


def checked(name: str, rule: Rule, value: Any) -> Any:
    """The value as its field holds it. A FlagError says why it cannot be."""
    if value is None:
        return None
    if rule.items is not None:
        return _numbers(name, rule, value)
    if rule.kind is float:
        return _number(spelt(name), rule, str(value))
    if rule.kind is int:
        return _whole_number(name, rule, value)
    if rule.kind is bool and value not in (True, False):
        raise FlagError(f"{name} takes True or False")
    return value if rule.kind is str else rule.kind(value)


def _number(flag: str, rule: Rule, text: str) -> float:
    """Flags that end at 1 are shares, not percentages."""
    low = rule.above if rule.low is None else rule.low
    high = rule.high
    assert low is not None and high is not None
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    is_percentage = text.endswith("%") or value > high
    if high == 1 and is_percentage and low <= value / 100 <= high:
        raise FlagError(f"{flag} is a share of 1: for {value:g}% type {flag} {value / 100:g}")
    if is_percentage or not low <= value <= high:
        bounds = f"from {low:g} to {high:g}"
        raise FlagError(f"{flag} takes a number {bounds}, such as {flag} {rule.example}")
    return value


def _numbers(name: str, rule: Rule, value: str | Iterable[float]) -> list[float]:
    try:
        return [float(each) for each in (value.split(",") if isinstance(value, str) else value)]
    except ValueError:
        form = f"numbers between commas, such as {rule.example}"
        raise FlagError(f"{spelt(name)} takes {form}") from None


def _whole_number(name: str, rule: Rule, value: Any) -> int:
    if not (isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())):
        raise FlagError(f"{spelt(name)} takes a whole number")
    whole = int(value)
    if rule.low is not None and whole < rule.low:
        raise FlagError(f"{spelt(name)} takes a number from {rule.low}")
    if rule.high is not None and whole > rule.high:
        raise FlagError(f"{spelt(name)} takes a number up to {rule.high}")
    return whole


def flag(declared: type[Any], name: str) -> object:
    """The option for one field, to annotate a command's parameter with."""
    return _option(name, rules_of(declared)[name])


def number_option(name: str, text: str, *, high: float, example: str) -> object:
    return _option(name, Rule(float, None, text, low=0, high=high, example=example))


def _option(name: str, rule: Rule) -> object:
    spelling = f"{spelt(name)}/{rule.opposite}" if rule.opposite else spelt(name)
    if rule.kind is float and rule.items is None:
        return typer.Option(
            spelling,
            help=rule.text,
            metavar="NUMBER",
            parser=lambda text: checked(name, rule, text),
        )
    if rule.kind is int:
        return typer.Option(
            spelling, help=rule.text, callback=lambda value: checked(name, rule, value)
        )
    return typer.Option(spelling, help=rule.text, metavar=rule.example or None)


def flags_of(declared: type[Any], but: tuple[str, ...] = ()) -> _Command:
    """A group with a flag for each declared field. Its value has them by name."""

    def flags(**given: Any) -> dict[str, Any]:
        return given

    parameters = []
    for name, rule in rules_of(declared).items():
        if name not in but:
            kind = rule.kind if rule.items is None else str
            hint = Annotated[kind | None, flag(declared, name)]  # type: ignore[valid-type]
            parameters.append(
                Parameter(name, Parameter.KEYWORD_ONLY, default=rule.default, annotation=hint)
            )
    flags.__dict__["__signature__"] = signature(flags).replace(parameters=parameters)
    return flags


def takes(**groups: _Command) -> Callable[[_Command], _Command]:
    """Show each group's options on a command, and hand it the group's value by that name.

    A group is a function from its flags to one value.
    """

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def with_groups(**given: Any) -> Any:
            values = {
                name: group(**{option: given.pop(option) for option in signature(group).parameters})
                for name, group in groups.items()
            }
            return command(**given, **values)

        parameters = [
            parameter.replace(kind=Parameter.KEYWORD_ONLY)
            for function in (command, *groups.values())
            for parameter in signature(function).parameters.values()
            if parameter.name not in groups
        ]
        with_groups.__dict__["__signature__"] = signature(command).replace(parameters=parameters)
        with_groups.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_groups

    return decorate


def _picture_name(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise FlagError("--plot takes a file name that ends in .png, .svg or .pdf")
    return path


def plot_option(text: str) -> object:
    return typer.Option(help=text, callback=_picture_name)
