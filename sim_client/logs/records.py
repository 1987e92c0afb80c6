"""Logs whose every line names its own values: JSON lines, and `key=value` or `key: value`."""

import json
import re
from collections.abc import Iterable, Iterator

from controller.errors import MalformedError
from sim_client.logs.names import SNR_NAME, Wanted
from sim_client.logs.numbers import parse_number

_PAIR = re.compile(
    r"""(?<![\w.:/-]) (?P<key>[a-z_][\w./-]*(?:\ ?[(\[]\w+[)\]])?) ["']?\ *[=:]\ * ["'\[]?
        (?P<value>[-+]?\.?\d[\d.]*(?:,\d+)?(?:e[-+]?\d+)?(?:\ ?dbm?)?)(?![\w:])""",
    re.IGNORECASE | re.VERBOSE,
)
_TAG = re.compile(r"(?<![\w=])([A-Za-z][\w-]*): +[A-Za-z_]\w*=")  # as in "PUSCH: rnti=…"
_decode_json = json.JSONDecoder(parse_float=str, parse_int=str).raw_decode

Pair = tuple[str, str]


class Records:
    """The values of the one key that fits. Two kinds of SNR are never mixed."""

    def __init__(self, head: list[str], wanted: Wanted) -> None:
        self._wanted, self.name, self.notes = wanted, "", list[str]()
        self.otherwise: MalformedError | None = None  # raised if the whole log has too few
        last_part = (wanted.column or "").rpartition(".")[2]
        self._hint = re.compile(re.escape(last_part), re.I) if last_part else SNR_NAME
        found = [_pairs(line) for line in head]
        self._keys = {key: key for pairs in found for key, _ in pairs}
        self.lines_with_keys = sum(map(bool, found))
        self.samples = sum(any(self._fit(key) for key, _ in pairs) for pairs in found)

    def cells(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        """A line number and a value for each record; the value is empty where it has none."""
        wanted, fit, found = self._wanted, dict[str, int](), 0
        least = max([1, *map(self._fit, self._keys)])
        for number, line in enumerate(lines, 1):
            values = []
            for key, value in _pairs(line) if self._hint.search(line) else ():
                if key != self.name and not 0 < fit.setdefault(key, self._fit(key)) >= least:
                    continue
                if self.name not in ("", key):
                    rivals = dict.fromkeys([self.name, key, *wanted.best(self._keys)])
                    raise wanted.refusal(map(repr, rivals), several=True)
                self.name = key
                values.append(value)
            if len(values) > 1:
                raise MalformedError(f"line {number} has {self.name!r} twice; keep one of them")
            found += len(values)
            if not line.isspace():
                yield number, "".join(values)
            if len(fit) > 10_000:  # keys made from timestamps, perhaps
                fit.clear()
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
    return [(prefix + key, value) for key, value in _PAIR.findall(line)]


def _flattened(value: object, path: str) -> Iterator[Pair]:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flattened(inner, f"{path}.{key}")
    elif isinstance(value, str) and parse_number(value) is not None:
        yield path[1:], value
