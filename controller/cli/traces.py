"""`chaindec audit` and `chaindec verify`."""

import json
import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import AsJson, fail
from controller.cli.terminal import progress_bar
from controller.errors import MalformedError
from controller.trace import findings
from controller.trace.audit import Audit
from controller.trace.page import page
from controller.trace.reading import Advance, find_links, size_of
from controller.trace.tracer import RELEASE
from controller.trace.verify import verify as verify_files

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that --trace named.")]
OneLink = Annotated[str | None, typer.Option(help="Only this link.")]
Moment = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="So long ago, as 90s, 10m, 1h or 2d; ISO 8601; Unix time."),
]

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_FIRST_UNIX_TIME = 1e9  # a smaller number is a duration that lacks its unit


def audit(
    folder: Folder,
    link: OneLink = None,
    since: Moment = None,
    until: Moment = None,
    as_json: AsJson = False,
    html: Annotated[Path | None, typer.Option(help="Also write a page with plots.")] = None,
) -> None:
    """Tell from a trace whether the PU was protected."""
    first = -math.inf if since is None else _moment("--since", since)
    last = math.inf if until is None else _moment("--until", until)
    if first > last:
        raise MalformedError("--since is later than --until")
    links = find_links(folder, link)
    with _progress(links) as advance:
        audits = [Audit(name, first, last).read(files, advance) for name, files in links.items()]
    if html is not None:
        html.parent.mkdir(parents=True, exist_ok=True)
        html.write_text(page(audits), "utf-8")
    if as_json:
        results = [findings.as_dict(each) for each in audits]
        print(json.dumps(results[0] if link else results, indent=2))
        return
    for each in audits:
        print(f"Link {each.link}: {findings.headline(each)}")
        for title, rows in findings.sections(each, most_notes=20):
            width = max(len(name) for name, _ in rows)
            print(f"\n{title}", *(f"  {a:{width}}  {b}".rstrip() for a, b in rows), sep="\n")
        print(f"\n{findings.method(each)}\n")


def verify(folder: Folder, link: OneLink = None) -> None:
    """Replay a trace, and name the first decision that differs."""
    links = find_links(folder, link)
    with _progress(links) as advance:
        verdicts = {name: verify_files(files, advance) for name, files in links.items()}
    for name, verdict in verdicts.items():
        print(
            f"Link {name}: {verdict.slots:,} decisions agree. Torn lines: {verdict.torn}. "
            f"Lost lines: {verdict.lost:,}."
        )
        if others := ", ".join(sorted(verdict.releases - {RELEASE})):
            print(f"Another release wrote it, {others}. This one, {RELEASE}, may decide otherwise.")
    if differences := [verdict.difference for verdict in verdicts.values() if verdict.difference]:
        fail("\n".join(differences))


@contextmanager
def _progress(links: dict[str, list[Path]]) -> Iterator[Advance]:
    with progress_bar() as bar:
        task = bar.add_task("reading", total=sum(map(size_of, links.values())))
        yield lambda size: bar.advance(task, size)


def _moment(flag: str, text: str) -> float:
    """A date or time without a zone is local."""
    if ago := re.fullmatch(rf"([0-9]+(?:\.[0-9]+)?) ?({'|'.join(_SECONDS)})", text):
        return time.time() - float(ago[1]) * _SECONDS[ago[2]]
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text) and float(text) >= _FIRST_UNIX_TIME:
        return float(text)
    try:
        return datetime.fromisoformat(re.sub(r"(Z| UTC)$", "+00:00", text)).timestamp()
    except (ValueError, OverflowError):
        raise MalformedError(f"{flag} takes a time such as 1h or 2026-01-31T14:00Z") from None
