"""A log's SNRs in dB. Where the unit is in doubt it asks, or at least says so."""

import re
import sys
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import fmean

from controller.core.errors import MalformedError
from controller.core.maths.units import to_db
from controller.wire.text_file import read_lines
from sim_client.logs.names import SNR_NAME, Wanted
from sim_client.logs.numbers import parse_number
from sim_client.logs.records import Records
from sim_client.logs.table import Table

MAX_SAMPLES = 50_000_000
_HEAD_LINES = 1000  # enough to tell the layout by
# Outside this, a value is a logger's mark for "no reading", such as -999.
_LOWEST_DB = -60.0
_HIGHEST_DB = 100.0
_STEADY = 1.5  # a linear SNR varies by more than this factor
_MAX_MARKS = 2  # a logger has few such marks, so more values than this are measurements
_LINEAR_NAME = re.compile(r"linear|(?<![a-z])lin(?![a-z])|\(ratio\)", re.IGNORECASE)
_POWER_NAME = re.compile(r"rssi|rsrp|rscp|dbm|dbfs|power|noise", re.IGNORECASE)
_POWER_BELOW_DB = -40


@dataclass(frozen=True)
class SnrLog:
    column: str
    snrs_db: Sequence[float]
    skipped: int  # rows without a usable value; blank lines do not count
    notes: list[str]  # what was assumed


def read_snr_log(path: Path, column: str | None = None, linear: bool | None = None) -> SnrLog:
    """`column` is a name, or a position counted from 1. With `linear` None, the log decides."""
    try:
        lines = read_lines(path, "export its SNR column as CSV")
        head = list(islice(lines, _HEAD_LINES))
        source = _source(head, Wanted(column))
        return _samples(source, source.cells(chain(head, lines)), linear)
    except MalformedError as error:
        raise MalformedError(f"{path}: {error}") from None


def read_and_tell(path: Path, column: str | None, linear: bool | None = None) -> SnrLog:
    """The same, with its notes on standard error."""
    log = read_snr_log(path, column, linear)
    for note in log.notes:
        print(f"note: {path}, column {log.column!r}: {note}", file=sys.stderr)
    return log


def _source(head: list[str], wanted: Wanted) -> Table | Records:
    """Whichever reading finds more samples."""
    records = Records(head, wanted)
    has_keys = 2 * records.lines_with_keys > len([line for line in head if not line.isspace()])
    try:
        table = Table(head, wanted)
    except MalformedError as error:
        if not has_keys:  # a debug log may name its first SNR long after the head
            records.otherwise = error
        return records
    is_header_a_record = Records([table.name], wanted).samples > 0  # as in "SNR=21.0 dB, …"
    return records if is_header_a_record or records.samples > table.samples else table


class _Column:
    """The numbers that were found under one name."""

    def __init__(self, name: str, first: str, told: bool | None) -> None:
        self.name = name
        self.label = name + first  # either may tell the unit
        self.told = told
        self.is_linear = bool(_LINEAR_NAME.search(name)) if told is None else told
        self.numbers = 0
        self.snrs_db = array("f")  # four bytes a sample
        self.large: set[float] = set()  # the first few that are too large for decibels
        self._grouped = ""  # a complaint, if a comma may part the thousands
        self._has_points = False

    def add(self, line: int, cell: str, value: float) -> None:
        self.numbers += 1
        if self.is_linear:
            self._check_linear(line, cell, value)
            value = to_db(value)
        if _LOWEST_DB <= value <= _HIGHEST_DB:
            self.snrs_db.append(value)
        elif value > 0 and len(self.large) <= _MAX_MARKS:
            self.large.add(value)
        if len(self.snrs_db) > MAX_SAMPLES:
            raise MalformedError(f"it has more than {MAX_SAMPLES:,} samples, the limit; split it")

    def _check_linear(self, line: int, cell: str, value: float) -> None:
        if value < 0:
            flags = "leave out --linear" if self.told else "pass --db"
            raise MalformedError(f"line {line}: {cell} cannot be a linear SNR; {flags}")
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
            self._grouped = f"line {line}: is the comma in {cell} decimal? Save it ungrouped"
        self._has_points = self._has_points or ("." in cell and "," not in cell)
        if self._grouped and self._has_points:
            raise MalformedError(self._grouped)


def _samples(
    source: Table | Records, cells: Iterable[tuple[int, str]], told: bool | None
) -> SnrLog:
    column = None
    rows = 0
    for line, cell in cells:
        rows += 1
        if (value := parse_number(cell)) is not None:
            if column is None or column.name != source.name:  # a key may turn up that fits better
                column = _Column(source.name, cell, told)
            column.add(line, cell, value)
    if column is None:
        raise MalformedError(f"column {source.name!r} holds no numbers")
    is_mostly_outside = 2 * len(column.snrs_db) <= column.numbers
    if is_mostly_outside and _is_noiseless(column):
        raise MalformedError(
            f"column {column.name!r} is mostly near {max(column.large):g}, and "
            f"{max(column.large):g} dB is no real channel's SNR. A radio without noise, such as a "
            "virtual one, logs that; make the log over a channel with noise"
        )
    notes = source.notes
    if told is None:
        notes += _doubts(column.name, column.label, column.snrs_db, column.large)
    elif told and "db" in column.label.lower():
        notes.append("read as linear, as --linear says, although the log says dB")
    if is_mostly_outside:
        raise MalformedError(
            f"most values lie outside {_LOWEST_DB:g} to {_HIGHEST_DB:g} dB; "
            "check the unit, and --column"
        )
    return SnrLog(source.name, column.snrs_db, rows - len(column.snrs_db), notes)


def _is_noiseless(column: _Column) -> bool:
    measured = [value for value in column.large if not _is_mark(value)]
    if column.is_linear or not measured:
        return False
    return max(measured) < min(_STEADY * min(measured), 3 * _HIGHEST_DB)


def _doubts(name: str, label: str, snrs_db: Sequence[float], large: set[float]) -> list[str]:
    """Raises where a guess at the unit would probably be wrong."""
    says_power = _POWER_NAME.search(label)
    if not SNR_NAME.search(name) and (says_power or (snrs_db and fmean(snrs_db) < _POWER_BELOW_DB)):
        raise MalformedError(
            f"column {name!r} looks like a power, not an SNR. Subtract the noise floor from it, "
            "in dB, and give that; or pass --db if it is an SNR"
        )
    if _LINEAR_NAME.search(name):
        return ["read as linear, as its name says; --db overrides that"]
    if 2 * (zeros := snrs_db.count(0.0)) > len(snrs_db):
        return [f"{zeros} samples are 0 dB. If 0 stands for no signal, take those rows out"]
    if "db" in label.lower() or min(snrs_db, default=0) < 0:
        return []
    if (large and not all(map(_is_mark, large))) or len(large) > _MAX_MARKS:
        raise MalformedError(
            f"column {name!r} is never negative and reaches {max(large):g}, so it may be linear; "
            "pass --linear or --db"
        )
    return ["read as dB, but no unit is named and no value is negative; if linear, pass --linear"]


def _is_mark(value: float) -> bool:
    """Such as 999, 127 or 65535."""
    whole = int(min(value, 2**64))
    return whole == value and (set(str(whole)) == {"9"} or whole & (whole + 1) == 0)
