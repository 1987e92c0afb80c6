"""Logs whose every line names its values: JSON lines, `key=value`, `key: value` or `SNR 18`."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from controller.core.errors import MalformedError
from sim_client.logs.names import SNR_NAME, Wanted
from sim_client.logs.numbers import parse_number

_VALUE = r"([-+]?\.?\d[\d.]*(?:,\d+)?(?:e[-+]?\d+)?(?: ?dbm?)?)(?![\w:])"
_KEY = r"(?<![\w.:/-])([a-z_][\w./-]*(?: ?[(\[]\w+[)\]])?)"
_PAIR = re.compile(_KEY + r"""["']? *[=:] *["'\[]?""" + _VALUE, re.IGNORECASE)
# Only an SNR's name does without a sign, as in "PUSCH SNR 10".
_BARE = re.compile(r"\b((?:(?:p[a-z]{2}ch|ul|dl) )?\w*si?nr) +" + _VALUE, re.IGNORECASE)
_TAG = re.compile(r"(?<![\w=])([A-Za-z][\w-]*): +[A-Za-z_]\w*=")  # as in "PUSCH: rnti=…"
_decode_json = json.JSONDecoder(parse_float=str, parse_int=str).raw_decode

Pair = tuple[str, str]


class Records:
    """The values of the one key that fits. Two kinds of SNR are never mixed."""

    def __init__(self, head: list[str], wanted: Wanted) -> None:
        self._wanted = wanted
        self.name = ""
        self.notes: list[str] = []
        self.otherwise: MalformedError | None = None  # raised if the whole log has too few
        last_part = (wanted.column or "").rpartition(".")[2]
        self._hint = re.compile(re.escape(last_part), re.I) if last_part else SNR_NAME
        found = [_pairs(line) for line in head]
        self._keys = {key: key for pairs in found for key, _ in pairs}
        self.lines_with_keys = len([pairs for pairs in found if pairs])
        self.samples = len([pairs for pairs in found if any(self._fit(key) for key, _ in pairs)])

    def cells(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        """A line number and a value for each record; the value is empty where it has none."""
        wanted = self._wanted
        fit_of = lru_cache(maxsize=4096)(self._fit)
        best = max([1, *map(fit_of, self._keys)])
        found = 0
        rivals: dict[str, None] = {}
        for number, line in enumerate(lines, 1):
            pairs = _pairs(line) if self._hint.search(line) else []
            for key, _ in pairs:
                if fit_of(key) > best or (fit_of(key) == best and not self.name):
                    self.name = key  # it starts anew
                    best = fit_of(key)
                    found = 0
                    rivals = {}
                if fit_of(key) == best:
                    rivals[key] = None
            values = [value for key, value in pairs if key == self.name]
            if len(rivals) > 1 and wanted.column is None:  # else one may yet fit better
                break
            if len(values) > 1:
                raise MalformedError(f"line {number} has {self.name!r} twice; keep one of them")
            found += len(values)
            if not line.isspace():
                yield number, "".join(values)
        if len(rivals) > 1:
            raise wanted.refusal(
                map(repr, rivals | dict.fromkeys(wanted.best(self._keys))), several=True
            )
        # A lone SNR that nobody asked for is more likely a setting above a table.
        if self.otherwise and found < (1 if wanted.column else 2):
            raise self.otherwise
        if not self.name:
            raise wanted.refusal(map(repr, self._keys), several=False)

    def _fit(self, key: str) -> int:
        return self._wanted.fit(key) if self._wanted.position is None else 0


def _pairs(line: str) -> list[Pair]:
    """The keys that have a number."""
    if line.startswith(("#", "%")):
        return []
    if (start := line.find('{"')) >= 0 or (start := line.find('{ "')) >= 0:
        try:
            record, end = _decode_json(line, start)
            pairs = list(_flattened(record, ""))
        except (ValueError, RecursionError):
            return []  # cut short, perhaps within its SNR
        if '{"' in line[end:]:
            raise MalformedError("give each JSON record a line, as `jq -c '.[]'` does")
        return pairs
    prefix = f"{tag[1]}." if (tag := _TAG.search(line)) else ""
    bare = [(key.replace(" ", "."), value) for key, value in _BARE.findall(line)]
    return [(prefix + key, value) for key, value in _PAIR.findall(line) + bare]


def _flattened(value: object, path: str) -> Iterator[Pair]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(inner, f"{path}.{key}")
    elif isinstance(value, str) and parse_number(value) is not None:
        yield path[1:], value
