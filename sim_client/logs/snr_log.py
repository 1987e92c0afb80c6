"""Picks the SNR column out of a table, and its samples out of the column."""

import re
from dataclasses import dataclass
from pathlib import Path

from controller.errors import MalformedError
from controller.units import to_db
from sim_client.logs.numbers import parse_number
from sim_client.logs.table import Table, read_table

_SNR_NAME = re.compile(r"snr|sinr|snir|cinr|\bs/n\b|signal.to.noise", re.IGNORECASE)
_SRSRAN_NAME = re.compile(r"pu[sc]ch", re.IGNORECASE)  # its console's SNRs go by channel
# Outside this, a value is a logger's mark for "no reading", such as -999.
_PLAUSIBLE_DB = (-60.0, 100.0)


@dataclass(frozen=True)
class SnrLog:
    column: str
    snrs_db: list[float]
    skipped: int  # rows of the table without a usable value; blank lines do not count


def read_snr_log(path: Path, column: str | None = None, linear: bool = False) -> SnrLog:
    """`column` is a name, or a position counted from 1."""
    try:
        table = read_table(path.read_bytes(), lambda name: _fits(name, column) > 0)
        return _samples(table, _choose(table, column), linear)
    except MalformedError as error:
        raise MalformedError(f"{path}: {error}") from None


def _fits(name: str, column: str | None) -> int:
    """How well a column's name fits; 0 is not at all."""
    if column is not None and not column.isdecimal():
        return (name == column) + (_squeezed(name) == _squeezed(column))
    return 2 if _SNR_NAME.search(name) else 1 if _SRSRAN_NAME.fullmatch(name) else 0


def _squeezed(name: str) -> str:
    return "".join(name.strip("#").split()).casefold()


def _cells(table: Table, index: int) -> list[tuple[int, str]]:
    return [(line, row[index] if index < len(row) else "") for line, row in table.rows]


def _choose(table: Table, column: str | None) -> int:
    names = table.header or [""] * table.width
    numeric = [
        index
        for index in range(table.width)
        if any(parse_number(cell) is not None for _, cell in _cells(table, index))
    ]
    if not numeric:
        raise MalformedError("found no column of numbers")
    if column is not None and column.isdecimal():
        fitting = [index for index in numeric if index == int(column) - 1]
    elif column is None and table.header is None and table.width == 1:
        fitting = numeric
    else:
        best = max(_fits(names[index], column) for index in numeric)
        fitting = [index for index in numeric if best and _fits(names[index], column) == best]
    if len(fitting) == 1:
        return fitting[0]

    if fitting:
        problem = "several columns could be the SNR"
    else:
        problem = (
            f"no column of numbers is {column!r}" if column else "no column is named as an SNR"
        )
    choices = ", ".join(
        f"{i + 1} {names[i]!r}" if names[i] else str(i + 1) for i in fitting or numeric
    )
    raise MalformedError(f"{problem}; give --column the name or number of one of: {choices}")


def _samples(table: Table, index: int, linear: bool) -> SnrLog:
    values = []
    for line, cell in _cells(table, index):
        if (value := parse_number(cell)) is None:
            continue
        if linear and value < 0:
            raise MalformedError(f"line {line}: {cell} cannot be a linear SNR; leave out --linear")
        if linear and re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) and _has_points(table, index):
            raise MalformedError(f"line {line}: is the comma in {cell} decimal? Save it ungrouped")
        values.append(to_db(value) if linear else value)
    lowest, highest = _PLAUSIBLE_DB
    snrs_db = [value for value in values if lowest <= value <= highest]
    if 2 * len(snrs_db) <= len(values):
        raise MalformedError(
            f"most values lie outside {lowest:g} to {highest:g} dB; check --linear and --column"
        )
    name = table.header[index] if table.header else ""
    return SnrLog(name or str(index + 1), snrs_db, len(table.rows) - len(snrs_db))


def _has_points(table: Table, index: int) -> bool:
    return any("." in cell and "," not in cell for _, cell in _cells(table, index))
