"""Finds links of one server that hear the same PU, by content-defined fingerprints.

A PU's tries make runs of successes and of failures. Links that hear it see the same lengths of
runs at about the same time, whatever their slot numbers. Which stretches are compared follows from
the lengths themselves, so all links pick the same few.
"""

import time
from collections import Counter, deque
from typing import Final, NamedTuple

from controller.core.report import SlotReport
from controller.core.settings import MAX_LINKS_IN_TURN, Settings

RUNS: Final = 32  # in a fingerprint. Each has about two bits of chance in it, or more.
FEWEST_LENGTHS: Final = 5  # that differ, since two PUs may well follow one regular pattern
ONE_IN: Final = 16  # of the stretches are compared
SAME_TIME_S: Final = 10.0
SIGHTINGS_KEPT: Final = 16
FEWEST_MATCHES: Final = 2


class Hearer(NamedTuple):
    link: str
    slot: int  # its number for the slot in which the stretch ended


class Fingerprints:
    """Who has lately heard each. They are forgotten in two generations."""

    def __init__(self) -> None:
        self._young: dict[int, list[Hearer]] = {}
        self._old: dict[int, list[Hearer]] = {}
        self._born = time.monotonic()

    def hear(self, fingerprint: int, hearer: Hearer) -> list[Hearer]:
        """The list goes on growing as others hear it."""
        age = time.monotonic() - self._born
        if age > SAME_TIME_S:
            self._old = self._young if age < 2 * SAME_TIME_S else {}
            self._young = {}
            self._born += age
        hearers = self._old.get(fingerprint) or self._young.setdefault(fingerprint, [])
        if len(hearers) <= MAX_LINKS_IN_TURN:
            hearers.append(hearer)
        return hearers


class Ear:
    """One link's."""

    def __init__(self, name: str, fingerprints: Fingerprints) -> None:
        self._name = name
        self._fingerprints = fingerprints
        self._runs: deque[int] = deque(maxlen=RUNS)
        self._is_success = True  # the present run's tries
        self._length = 0
        self._sightings: deque[tuple[Hearer, list[Hearer]]] = deque(maxlen=SIGHTINGS_KEPT)

    def note_report(self, report: SlotReport, slot: int) -> None:
        if report.grant:
            is_success = report.grant["new"]
        elif report.grant is None and report.y_p != "idle":
            is_success = report.y_p == "ack"
        else:
            return
        if is_success == self._is_success:
            self._length += 1
            return
        runs = self._runs
        runs.append(self._length)
        self._is_success = is_success
        self._length = 1
        if sum(runs) % ONE_IN == 0 and len(runs) == RUNS and len(set(runs)) >= FEWEST_LENGTHS:
            us = Hearer(self._name, slot)
            self._sightings.append((us, self._fingerprints.hear(hash(tuple(runs)), us)))

    def neighbours(self) -> dict[str, bool]:
        """The links that hear the same PU, and whether each numbers the slots as this one does."""
        matches = Counter[str]()
        agrees: dict[str, bool] = {}
        for us, hearers in self._sightings:
            for other in hearers:
                if other.link != us.link:
                    matches[other.link] += 1
                    agrees[other.link] = other.slot == us.slot
        return {name: agrees[name] for name, count in matches.items() if count >= FEWEST_MATCHES}


def take_turns(one: Settings, other: Settings) -> bool:
    """Whether two links that agree on the slot numbers will never send at once."""
    if one.turn is None or other.turn is None or one.turn[0] == other.turn[0]:
        return False
    shared = ("links", "slot_modulus", "slot_ms", "pu_recovery_s")
    return all(getattr(one, name) == getattr(other, name) for name in shared)
