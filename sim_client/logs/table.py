"""Finds the table in a file's first lines, and then streams one of its columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

from controller.core.errors import MalformedError
from sim_client.logs.names import Wanted
from sim_client.logs.rows import (
    BY_SPACES,
    NO_NAME,
    SPLITTERS,
    Row,
    Splitter,
    has_number,
    is_number,
    shape_of,
)

_SEPARATOR_HINT = re.compile(r"sep=.*")  # for Excel
_COMMENT = ("#", "%")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class _Layout:
    split: Splitter
    header: Row | None
    header_line: int
    start: int  # the first line that belongs to the table
    width: int
    rows: list[Row]


class Table:
    """Tries each way to split the lines. A header with a wanted name is the best evidence."""

    def __init__(self, head: list[str], wanted: Wanted) -> None:
        layouts = [_arrange(split, head, wanted) for split in SPLITTERS]
        layout = max(layouts, key=lambda each: _evidence(each, wanted))
        index = _choose(layout, wanted)
        self._layout = layout
        self._index = index
        self.name = (layout.header[index] if layout.header else "") or str(index + 1)
        self.notes: list[str] = []
        self._titles = _titles(layout, head)
        usual = [row for row in layout.rows if len(row) == layout.width and is_number(row[index])]
        self._shapes = {shape_of(row) for row in usual}
        self.samples = len([row for row in layout.rows if has_number(row[index : index + 1])])

    def cells(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        """A line number and a cell for each row; the cell is empty where it is in doubt."""
        layout = self._layout
        index = self._index
        width = layout.width
        by_spaces = layout.split in BY_SPACES
        ragged = 0
        for line, row in layout.split(lines):
            if line == layout.header_line or line in self._titles:
                continue
            if layout.header and self.name in row and not has_number(row):
                index = row.index(self.name)  # joined logs may differ
                width = len(row)
            if len(row) > width:
                row = _without_strays(row, width)
            # Between separators a short row only lacks its end.
            is_regular = len(row) == width or (len(row) < width and not by_spaces)
            if line < layout.start or index >= len(row) or _SUMMARY.fullmatch(row[0]):
                yield line, ""
            elif is_regular or self._lines_up(row, index, by_spaces):
                if not is_regular and is_number(row[index]):
                    ragged += 1
                yield line, row[index]
            else:
                yield line, ""
        if ragged:
            self.notes.append(f"{ragged} rows have more or fewer cells, and were read by position")

    def _lines_up(self, row: Row, index: int, by_spaces: bool) -> bool:
        """Whether its numbers and words fall as usual, as far as the wanted cell.

        Between spaces a missing number would go unseen, so up to the next word.
        """
        shape = shape_of(row)
        if self._layout.header is None and any(map(shape.startswith, self._shapes)):
            return True  # it only goes on for longer
        end = shape.find("w", index) + 1 if by_spaces else index + 1
        return end > 0 and any(usual.startswith(shape[:end]) for usual in self._shapes)


def _arrange(split: Splitter, head: list[str], wanted: Wanted) -> _Layout:
    rows: list[tuple[int, Row]] = []
    by_spaces = split in BY_SPACES
    with suppress(MalformedError):  # raised again if this way is chosen
        rows.extend(r for r in split(head) if not _SEPARATOR_HINT.fullmatch(r[1][0]))
    numeric = [(line, row) for line, row in rows if has_number(row)]
    if not numeric:
        return _Layout(split, None, 0, 0, 0, [])
    width = Counter(len(row) for _, row in numeric).most_common(1)[0][0]
    start, first = next((line, row) for line, row in numeric if len(row) == width)

    # A title is narrower than the data, a line of units lacks the name, and a console
    # capture may begin below its first header.
    filled = len(first) - first.count("")
    headers = [
        (line, row)
        for line, row in rows
        if (len(row) == width if by_spaces else len(row) >= filled) and not has_number(row)
    ]
    above = [(line, row) for line, row in headers if line < start]
    nearest = [*reversed(above), *headers]
    named = [h for name in (wanted, Wanted(None)) for h in nearest if any(map(name.fit, h[1]))]
    words = [h for h in above if _could_be_header(h[1])]
    header_line, header = next(iter(named + words), (0, None))
    if header is not None:
        width = len(header)
        is_repeated = [row for _, row in headers].count(header) > 1
        start = min(start, header_line) if is_repeated or by_spaces else header_line
    else:  # the first rows may be ragged ones
        start = next((line for line, _ in numeric if head[line - 1][:1] not in _COMMENT), start)
    body = [_without_strays(r, width) for line, r in rows if line >= start and line != header_line]
    return _Layout(split, header, header_line, start, width, body)


def _titles(layout: _Layout, head: list[str]) -> set[int]:
    """The lines above the table that are part of its header. Any others there are skipped rows."""
    above = list(takewhile(lambda each: each[0] < layout.start, layout.split(head)))
    return {
        line
        for line, row in above
        if head[line - 1][:1] in _COMMENT
        or (
            not (has_number(row) or all(map(NO_NAME.fullmatch, row)))
            and (line < layout.header_line or line == above[0][0])
        )
    }


def _evidence(layout: _Layout, wanted: Wanted) -> tuple[bool, bool, bool, bool]:
    fitting = len(_regular(layout))
    names = layout.header if fitting and layout.header else []
    return (
        any(map(wanted.fit, names)),
        any(map(Wanted(None).fit, names)),  # as for a position, so that one we offer is accepted
        2 * fitting > len(layout.rows),
        layout.width > 1 and (bool(names) or not _is_decimal_comma_column(layout)),
    )


def _regular(layout: _Layout) -> list[Row]:
    shortest = layout.width if layout.split in BY_SPACES else 1
    return [row for row in layout.rows if shortest <= len(row) <= layout.width and has_number(row)]


def _choose(layout: _Layout, wanted: Wanted) -> int:
    names = dict(enumerate(layout.header or [""] * layout.width))
    used = {i for row in _regular(layout) for i, cell in enumerate(row) if is_number(cell)}
    numeric = {index: name for index, name in names.items() if index in used}
    if wanted.position is not None:
        fitting = [wanted.position] if wanted.position in names else []
    elif wanted.column is None and layout.header is None and layout.width == 1:
        fitting = [0]
    else:  # a modem may take many rows to lock
        fitting = wanted.best(numeric) or wanted.best(names)
    if len(fitting) == 1:
        return fitting[0]
    choices = (f"{i + 1} {names[i]!r}" if names[i] else str(i + 1) for i in fitting or numeric)
    raise wanted.refusal(choices, several=bool(fitting))


def _without_strays(row: Row, width: int) -> Row:
    """A doubled separator leaves a blank cell."""
    return [row[0], *filter(None, row[1:])] if len(row) - row[1:].count("") == width else row


def _could_be_header(row: Row) -> bool:
    is_title = len(row) == 1 and " " in row[0]
    return not is_title and not all(map(NO_NAME.fullmatch, row))


def _is_decimal_comma_column(layout: _Layout) -> bool:
    """Whether rows such as `12,5` are one number each, rather than a counter and a value."""
    pairs = _regular(layout)
    if layout.width != 2 or not all(re.fullmatch(r"[+-]?\d+( \d+)?", " ".join(p)) for p in pairs):
        return False
    firsts = [int(pair[0]) for pair in pairs]
    return firsts != sorted(set(firsts))
