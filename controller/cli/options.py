"""What `chaindec` and `chaindec-sim` share: their set-up, and their errors."""

import sys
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
