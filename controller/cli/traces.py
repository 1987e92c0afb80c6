"""`chaindec audit` and `chaindec verify`."""

import json
import math
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.options import AsJson, fail
from controller.cli.terminal import progress_bar
from controller.core.errors import MalformedError
from controller.release import VERSION
from controller.trace import findings, words
from controller.trace.audit import Audit
from controller.trace.page import page
from controller.trace.reading import Advance, find_links, size_of
from controller.trace.verdict import GREEN, Judgement
from controller.trace.verify import verify as verify_files
from controller.wire.printable import printable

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
    csv: Annotated[Path | None, typer.Option(help="Also write a row for each second.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 unless the PU was protected.")
    ] = False,
) -> None:
    """Tell from a trace whether the PU was protected."""
    first = -math.inf if since is None else _moment("--since", since)
    last = math.inf if until is None else _moment("--until", until)
    if first > last:
        raise MalformedError("--since is later than --until")
    links = find_links(folder, link)
    judgements = []
    with ExitStack() as resources:
        advance = resources.enter_context(_progress(links))
        table = None
        if csv is not None:
            csv.parent.mkdir(parents=True, exist_ok=True)
            file = csv.open("w", encoding="utf-8", errors="backslashreplace", newline="")
            table = findings.Table(resources.enter_context(file))
        for name, files in links.items():
            judged = Judgement(Audit(name, first, last).read(files, advance))
            judgements.append(judged)
            if table is not None:
                table.add(judged)
            judged.audit.ledger.seconds.close()
    if html is not None:
        html.parent.mkdir(parents=True, exist_ok=True)
        html.write_text(page(judgements), "utf-8")
    used = words.worst_first(judgements)
    if as_json:
        results = [findings.as_dict(each) for each in judgements]
        print(json.dumps(results[0] if link else results, indent=2))
    else:
        _print_audits(used or judgements)
    if check and not (used and used[0].verdict in GREEN):
        raise typer.Exit(1)


def _print_audits(judgements: list[Judgement]) -> None:
    lines = [f"Link {each.audit.link}: {words.summary(each)}" for each in judgements]
    for each in judgements:
        for title, rows in words.sections(each, most=20):
            width = max(len(name) for name, _ in rows)
            lines += ["", title if len(judgements) == 1 else f"{each.audit.link}: {title}"]
            lines += [f"  {name:{width}}  {text}".rstrip() for name, text in rows]
    print(*map(printable, [*lines, "", words.TERMS, words.METHOD]), sep="\n")


def verify(folder: Folder, link: OneLink = None) -> None:
    """Replay a trace, and check all that an audit reads."""
    links = find_links(folder, link)
    with _progress(links) as advance:
        replays = {name: verify_files(files, advance) for name, files in links.items()}
    faults = []
    for name, replay in replays.items():
        text = (
            f"Link {name}: {replay.slots:,} decisions agree. Torn lines: {replay.torn}. "
            f"Lost lines: {replay.lost:,}."
        )
        if replay.lost_to_kills:
            text += f" A kill kept {replay.lost_to_kills:,} slots out of the trace."
        if replay.earlier:
            text += f" {replay.earlier:,} slots came before it."
        if others := ", ".join(sorted(replay.releases - {VERSION})):
            text += (
                f" Another release wrote it, {others}. This one, {VERSION}, may decide otherwise."
            )
        print(printable(text))
        if fault := replay.difference or replay.unchecked:
            faults.append(fault)
    if faults or not any(replay.slots for replay in replays.values()):
        fail("; ".join(faults) or "the trace holds no decision to check")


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
