"""Which of a log's columns or keys is the SNR."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from controller.core.errors import MalformedError

SNR_NAME = re.compile(r"snr|sinr|snir|cinr|\bs/n\b|signal.to.noise", re.IGNORECASE)
_SRSRAN_NAME = re.compile(r"pu[sc]ch", re.IGNORECASE)  # its console's SNRs go by channel
_MAX_CHOICES = 30

Key = TypeVar("Key", int, str)


@dataclass(frozen=True)
class Wanted:
    column: str | None  # a name, or a position counted from 1; None is whatever names an SNR

    @property
    def position(self) -> int | None:
        return int(self.column) - 1 if self.column and self.column.isdecimal() else None

    def fit(self, name: str) -> int:
        """0 is not at all. A nested key, such as `rx.0.snr`, also answers to its last part."""
        if self.column is None or self.position is not None:
            if SNR_NAME.search(name):
                return 2
            return 1 if _SRSRAN_NAME.fullmatch(name) else 0
        if _squeezed(name) == _squeezed(self.column):
            return 3 if name == self.column else 2
        return 1 if _squeezed(name).endswith(f".{_squeezed(self.column)}") else 0

    def best(self, names: Mapping[Key, str]) -> list[Key]:
        top = max(map(self.fit, names.values()), default=0)
        return [key for key, name in names.items() if top and self.fit(name) == top]

    def refusal(self, choices: Iterable[str], several: bool) -> MalformedError:
        if not (listed := ", ".join(list(choices)[:_MAX_CHOICES])):
            return MalformedError("found no column of numbers")
        absent = f"of numbers is {self.column!r}" if self.column else "is named as an SNR"
        problem = "several columns could be the SNR" if several else f"no column {absent}"
        return MalformedError(f"{problem}; give --column one of: {listed}")


def _squeezed(name: str) -> str:
    return "".join(name.strip("#%").split()).casefold()
