"""The ways to split lines into rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from operator import ne

from controller.core.errors import MalformedError
from sim_client.logs.numbers import parse_number

Row = list[str]
Rows = Iterator[tuple[int, Row]]  # with line numbers, and without blank ones
Splitter = Callable[[Iterable[str]], Rows]

NO_NAME = re.compile(r"nan|inf(inity)?|n/?a|null|none|[^a-z].*|", re.IGNORECASE)
_MAX_LINES_IN_A_CELL = 20
_DETACHED_UNIT = re.compile(r" +(?=[(\[]?dBm?[)\]]?(?:[\s|]|$))", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def has_number(row: Row) -> bool:
    return any(map(is_number, row))


def shape_of(row: Row) -> str:
    return "".join("n" if is_number(cell) else "w" for cell in row)


def _delimited(delimiter: str) -> Splitter:
    def split(lines: Iterable[str]) -> Rows:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 0
        try:
            for cells in reader:
                if reader.line_num - line > _MAX_LINES_IN_A_CELL:
                    raise csv.Error
                row = [cell.strip() for cell in cells]
                while row and not row[-1]:
                    row.pop()
                if row:
                    yield line + 1, row
                line = reader.line_num
        except csv.Error:
            raise MalformedError(f"line {line + 1} opens a quote that does not close") from None

    return split


def _spaced(gap: str) -> Splitter:
    def split(lines: Iterable[str]) -> Rows:
        for number, line in enumerate(lines, 1):
            if bare := _DETACHED_UNIT.sub("", line).replace("|", "  ").strip("#% \t\n"):
                yield number, re.split(gap, bare)

    return split


def _unfusing(split: Splitter) -> Splitter:
    """A script may write no newline after its header. That then counts as the line before."""

    def unfused(lines: Iterable[str]) -> Rows:
        for line, row, below in _with_next(split(lines)):
            width = len(below)
            if width > 1 and len(row) == 2 * width - 1 and _is_fused(row, below):
                name, first = _cut(row[width - 1], like=below[0])
                yield line - 1, [*row[: width - 1], name]
                row = [first, *row[width:]]
            yield line, row

    return unfused


def _with_next(rows: Rows) -> Iterator[tuple[int, Row, Row]]:
    line = 0
    row = Row()
    try:
        for number, below in rows:
            if row:
                yield line, row, below
            line = number
            row = below
    except MalformedError:  # the row above a fault is still good
        if row:
            yield line, row, []
        raise
    if row:
        yield line, row, []


def _is_fused(row: Row, below: Row) -> bool:
    names = row[: len(below)]
    rest = row[len(below) :]
    if row[0] == below[0] or not all(name.lstrip("#% ")[:1].isalpha() for name in names):
        return False
    unlike = list(map(ne, shape_of(rest), shape_of(below[1:]))).count(True)
    # A digit in the last name is good evidence, so then a value may be missing.
    return has_number(below + rest) and unlike <= (1 if re.search(r"\d", names[-1]) else 0)


def _cut(fused: str, like: str) -> tuple[str, str]:
    """A name, and a cell of the kind that the next row has."""
    if is_number(like) and (number := re.search(r"[-+]?\d[\d.,]*$", fused)):
        return fused[: number.start()], number[0]
    cut = len(fused) - len(like)
    if like[:1].isdigit() and (digit := re.search(r"\d", fused)):
        cut = digit.start()
    return (fused[:cut], fused[cut:]) if cut > 0 else (fused, "")


BY_SPACES = (_unfusing(_spaced(r"\s+")), _unfusing(_spaced(r"\s{2,}")))
# Among equals the first wins. A semicolon also leaves a lone column of decimal commas whole.
SPLITTERS = (*(_unfusing(_delimited(each)) for each in ";\t,|"), *BY_SPACES)
