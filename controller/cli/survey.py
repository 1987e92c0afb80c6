"""`chaindec survey`."""

import json
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.flags import plot_option
from controller.cli.options import AsJson, fail
from controller.cli.terminal import reading_bar
from controller.survey import words
from controller.survey.sources import blocks_of, open_source
from controller.survey.tally import Tally

PRBS_HELP = "The resource blocks that the SU would use, without END [default: all]."


def survey(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            help="A silenced link's trace, or a log of srsRAN's gNB or eNB, or of NR-Scope.",
        ),
    ],
    prbs: Annotated[str | None, typer.Option(metavar="FIRST:END", help=PRBS_HELP)] = None,
    link: Annotated[str | None, typer.Option(help="Of a trace with several links.")] = None,
    as_json: AsJson = False,
    settings: Annotated[bool, typer.Option("--settings", help="Print settings to PUT.")] = False,
    plot: Annotated[Path | None, plot_option("Draw the blocks over time here.")] = None,
) -> None:
    """Tell what a cell does, and which settings fit it."""
    blocks = blocks_of(prbs)
    occupancy = None
    if plot is not None:
        try:
            from controller.survey.plot import Occupancy
        except ModuleNotFoundError as error:
            fail(f"{error.name} is missing: install the sim extra, e.g. pip install '.[sim]'")
        occupancy = Occupancy()
    with reading_bar() as on_progress:
        opened, slots = open_source(source, blocks, link, on_progress)
        tally = Tally(opened)
        for slot in slots:
            tally.add(slot)
            if occupancy:
                occupancy.add(slot)
    if occupancy and plot:
        occupancy.save(plot, opened, blocks)
    if settings:
        print(json.dumps(tally.settings()))
        for warning in words.warnings(tally):
            print(f"warning: {warning}", file=sys.stderr)
    elif as_json:
        print(json.dumps(words.as_dict(tally), indent=2))
    else:
        print(*map(_wrapped, words.report(tally)), sep="\n\n")


def _wrapped(paragraph: str) -> str:
    width = min(shutil.get_terminal_size().columns, 100)
    return "\n".join(textwrap.fill(line, width) for line in paragraph.splitlines())
