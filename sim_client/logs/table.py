"""Finds the table in a text file: its encoding, its separator, its header and its rows."""

import csv
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from controller.errors import MalformedError
from sim_client.logs.numbers import parse_number

Row = list[str]

_SAMPLE_LINES = 400  # enough to choose a separator by
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_SEPARATOR_HINT = re.compile(r"\Asep=.(?=[\r\n])")  # for Excel
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average):?", re.IGNORECASE)
_NO_NAME = re.compile(r"nan|inf(inity)?|n/?a|null|none|[^a-z].*|", re.IGNORECASE)
_DETACHED_UNIT = re.compile(r" +(?=[(\[]?dBm?[)\]]?(?:[\s|]|$))", re.IGNORECASE)
_LOOKALIKES = str.maketrans("−–", "--", "\0\x1a\u200b\ufeff")


@dataclass(frozen=True)
class Table:
    header: Row | None
    rows: list[tuple[int, Row]]  # with line numbers; a row that does not fit the header is empty
    width: int


def read_table(data: bytes, is_wanted: Callable[[str], bool]) -> Table:
    """Try each way to split the lines. A header with a wanted name is the best evidence."""
    lines = re.split(r"\r*\n|\r", _decode(data))

    def evidence(split: Callable[[list[str]], list[Row]]) -> tuple[bool, bool, bool]:
        table = _arrange(split(lines[:_SAMPLE_LINES]), split in _BY_SPACES, is_wanted)
        fitting = sum(_has_number(row) for _, row in table.rows)
        is_named = fitting > 0 and table.header is not None
        return (
            is_named and any(map(is_wanted, table.header or [])),
            2 * fitting > len(table.rows),
            table.width > 1 and (is_named or not _is_decimal_comma_column(table)),
        )

    split = max(_SPLITTERS, key=evidence)
    return _arrange(split(lines), split in _BY_SPACES, is_wanted)


def _decode(data: bytes) -> str:
    try:
        text = data.decode(json.detect_encoding(data))  # knows UTF-8, -16 and -32, BOM or not
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # digits agree in every code page
    if re.search(r"[\x01-\x06]", text[:1000]):
        raise MalformedError("this is not a text file; unpack it, or export it as CSV")
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return _COLOUR_CODE.sub("", _SEPARATOR_HINT.sub("", text))


def _delimited(delimiter: str) -> Callable[[list[str]], list[Row]]:
    def split(lines: list[str]) -> list[Row]:
        reader = csv.reader(
            (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
        )
        rows: list[Row] = []
        try:
            for cells in reader:
                rows.append([" ".join(cell.split()) for cell in cells])
                rows += [[]] * (reader.line_num - len(rows))  # a quoted cell can span lines
        except csv.Error:
            return []
        return rows

    return split


def _spaced(gap: str) -> Callable[[list[str]], list[Row]]:
    def split(lines: list[str]) -> list[Row]:
        bare = (_DETACHED_UNIT.sub("", line).replace("|", "  ").strip("# \t") for line in lines)
        return [re.split(gap, line) for line in bare]

    return split


_BY_SPACES = (_spaced(r"\s+"), _spaced(r"\s{2,}"))
# Among equals the first wins. A semicolon also leaves a lone column of decimal commas whole.
_SPLITTERS = (*map(_delimited, ";\t,|"), *_BY_SPACES)


def _arrange(split: list[Row], by_spaces: bool, is_wanted: Callable[[str], bool]) -> Table:
    rows = [(line, _trimmed(row)) for line, row in enumerate(split, 1) if any(row)]
    widths = Counter(len(row) for _, row in rows if _has_number(row))
    if not widths:
        return Table(None, [], 0)
    width = widths.most_common(1)[0][0]
    start = next(line for line, row in rows if len(row) == width and _has_number(row))

    # A title is narrower than the data, a line of units lacks the name, and a console
    # capture may begin below its first header.
    headers = [
        (line, row)
        for line, row in rows
        if (len(row) == width if by_spaces else len(row) >= width) and not _has_number(row)
    ]
    above = [(line, row) for line, row in headers if line < start]
    named = [h for h in reversed(above) if any(map(is_wanted, h[1]))]
    named += [h for h in headers if any(map(is_wanted, h[1]))]
    words = [h for h in above if _could_be_header(h[1])]
    header_line, header = next(iter(named + words), (0, None))
    if header is not None:
        width = len(header)
        is_repeated = sum(row == header for _, row in headers) > 1
        start = min(start, header_line) if is_repeated or by_spaces else header_line
    return Table(
        header,
        [
            (line, row if _is_sample(row, width, by_spaces) else [])
            for line, row in rows
            if line >= start and line != header_line
        ],
        width,
    )


def _could_be_header(row: Row) -> bool:
    is_title = len(row) == 1 and " " in row[0]
    return not is_title and not all(map(_NO_NAME.fullmatch, row))


def _is_sample(row: Row, width: int, by_spaces: bool) -> bool:
    # Between spaces a missing cell shifts the rest; between separators only an extra one does.
    fits = len(row) == width if by_spaces else len(row) <= width
    return fits and not _SUMMARY.fullmatch(row[0])


def _trimmed(row: Row) -> Row:
    while not row[-1]:
        row = row[:-1]
    return row


def _has_number(row: Row) -> bool:
    return any(parse_number(cell) is not None for cell in row)


def _is_decimal_comma_column(table: Table) -> bool:
    """Whether rows such as `12,5` are one number each, rather than a counter and a value."""
    pairs = [row for _, row in table.rows if _has_number(row)]
    if table.width != 2 or not all(re.fullmatch(r"[+-]?\d+( \d+)?", " ".join(p)) for p in pairs):
        return False
    firsts = [int(pair[0]) for pair in pairs]
    return firsts != sorted(set(firsts))
