"""What `chaindec` and `chaindec-sim` share: their set-up, options that take numbers, and errors."""

import math
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer
from pydantic import ValidationError

from controller.core.errors import ControllerError, MalformedError
from controller.release import release
from controller.wire.parsing import explain
from controller.wire.printable import printable

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


class FlagError(Exception):
    """It is no ValueError, because Click would replace the message of that."""


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def take_version(
        wanted: Annotated[
            bool,
            typer.Option(
                "--version",
                help="Print the version, and whether it is compiled.",
                callback=_print_version,
                is_eager=True,
            ),
        ] = False,
    ) -> None: ...

    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(release())
        raise typer.Exit


def run_app(app: typer.Typer) -> None:
    """Run a command, and turn a refusal into one line on standard error."""
    for command in app.registered_commands:  # else a narrow terminal cuts it, instead of wrapping
        command.short_help = (command.callback.__doc__ or "").partition("\n")[0]
    try:
        app()
    except ValidationError as error:
        fail(explain(error), 2)
    except (MalformedError, FlagError) as error:
        fail(str(error), 2)
    except (ControllerError, OSError) as error:
        fail(str(error))


def fail(message: str, code: int = 1) -> NoReturn:
    print(f"error: {printable(message)}", file=sys.stderr)
    raise SystemExit(code)


def number(flag: str, low: float, high: float, example: str) -> Callable[[str], float]:
    """A parser for a bounded option. Options that end at 1 are shares, not percentages."""

    def parse(text: str) -> float:
        text = str(text)
        try:
            value = float(text.removesuffix("%"))
        except ValueError:
            value = math.nan
        is_percentage = text.endswith("%") or value > high
        if high == 1 and is_percentage and low <= value / 100 <= high:
            raise FlagError(f"{flag} is a share of 1: for {value:g}% type {flag} {value / 100:g}")
        if is_percentage or not low <= value <= high:
            bounds = f"from {low:g} to {high:g}"
            raise FlagError(f"{flag} takes a number {bounds}, such as {flag} {example}")
        return value

    return parse


def option(flag: str, low: float, high: float, example: str, text: str) -> object:
    return typer.Option(flag, parser=number(flag, low, high, example), metavar="NUMBER", help=text)
