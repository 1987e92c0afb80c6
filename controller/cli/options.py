"""What `chaindec` and `chaindec-sim` share: the options that describe a link, and errors."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from typing import Annotated, NoReturn

import typer
from pydantic import ValidationError

from controller.config import MAX_RATE
from controller.errors import ControllerError, MalformedError
from controller.maths.units import from_db
from controller.reading.parsing import explain
from controller.theory.scenario import PAPER_SNR, Scenario, probabilities, rayleigh_rate

DEFAULT_DISTANCE = 2.0
_MIN_ACK_RATE = 1e-9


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
                "--version", help="Print the version.", callback=_print_version, is_eager=True
            ),
        ] = False,
    ) -> None: ...

    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print("chaindec", version("chain-decoding-controller"))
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
    print(f"error: {message}", file=sys.stderr)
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


def _snr(flag: str, text: str) -> object:
    return option(flag, -50, 100, "13", f"Mean SNR of {text}, in dB.")


def _rate(flag: str, whose: str) -> object:
    return option(flag, 1e-6, MAX_RATE, "3", f"{whose} rate in bit/s/Hz [default: best alone].")


Distance = Annotated[
    float | None,
    option("--distance", 0, 1e4, "2", "Between the two pairs, in link lengths [default: 2]."),
]
Budget = Annotated[
    float, option("--max-pu-loss", 0, 1, "0.1", "Share of its throughput that the PU may lose.")
]
SuSnr = Annotated[float | None, _snr("--su-snr-db", "the SU's link [default: 13.01]")]
PuSnr = Annotated[float | None, _snr("--pu-snr-db", "the PU's link [default: 13.01]")]
PuToSuSnr = Annotated[float | None, _snr("--pu-to-su-snr-db", "the PU at the SU's receiver")]
SuToPuSnr = Annotated[float | None, _snr("--su-to-pu-snr-db", "the SU at the PU's receiver")]
SuRate = Annotated[float | None, _rate("--rate", "The SU's")]
PuRate = Annotated[float | None, _rate("--pu-rate", "The PU's")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def scenario_from(
    distance: float | None,
    su_snr_db: float | None = None,
    pu_snr_db: float | None = None,
    pu_to_su_snr_db: float | None = None,
    su_to_pu_snr_db: float | None = None,
    rate: float | None = None,
    pu_rate: float | None = None,
) -> Scenario:
    """The cross links come from the distance, or from their own two SNRs."""
    scenario = Scenario.at_distance(
        DEFAULT_DISTANCE if distance is None else distance,
        su_snr=PAPER_SNR if su_snr_db is None else from_db(su_snr_db),
        pu_snr=PAPER_SNR if pu_snr_db is None else from_db(pu_snr_db),
    )
    if pu_to_su_snr_db is not None and su_to_pu_snr_db is not None and distance is None:
        scenario = replace(
            scenario, pu_to_su_snr=from_db(pu_to_su_snr_db), su_to_pu_snr=from_db(su_to_pu_snr_db)
        )
    elif pu_to_su_snr_db is not None or su_to_pu_snr_db is not None:
        raise MalformedError(
            "give either --distance, or both --pu-to-su-snr-db and --su-to-pu-snr-db"
        )
    scenario = replace(
        scenario, su_rate=rate or scenario.su_rate, pu_rate=pu_rate or scenario.pu_rate
    )
    if probabilities(scenario).ack[0] < _MIN_ACK_RATE:
        raise MalformedError(
            "at that rate the PU never gets through, even alone; "
            f"try --pu-rate {rayleigh_rate(scenario.pu_snr):.3g}"
        )
    return scenario
