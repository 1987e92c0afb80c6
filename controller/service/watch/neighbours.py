"""Finds links of one server that hear the same PU, by content-defined fingerprints.

Links that hear one PU see its runs of failures begin at the same intervals, whatever their slot
numbers. A missed report spoils only the few fingerprints around such a beginning. Which stretches
are compared follows from the intervals themselves, so all links pick the same ones.
"""

import time
from collections import deque
from itertools import pairwise
from typing import Final

from controller.core.report import SlotReport
from controller.core.settings import MAX_LINKS_IN_TURN, Settings

INTERVALS: Final = 12  # in a fingerprint. Each has about three bits of chance in it.
FEWEST_LENGTHS: Final = 4  # that differ, since two PUs may well follow one regular pattern
ONE_IN: Final = 3  # of the stretches are compared
SAME_TIME_S: Final = 10.0
MEMORY_SLOTS: Final = 30_000  # without a match, after which a neighbour is forgotten


class Hearer:
    """A link that has heard a stretch."""

    def __init__(self, ear: "Ear", *, first: int, last: int, number: int) -> None:
        self.ear = ear
        self.first = first  # slots, on its unwrapped count
        self.last = last
        self.number = number  # that its radio has for the last


class Match:
    """Stretches that another link has heard too, all at one offset between the two counts."""

    def __init__(self, since: int) -> None:
        self.since = since  # the slot in which the first of them ended
        self.heard_at = 0  # our count of reports, at the latest
        self.is_sure = False  # among thousands of links, one stretch may match by chance
        self.agrees_on_slots = False


class Fingerprints:
    """Who has lately heard each. They are forgotten in two generations."""

    def __init__(self) -> None:
        self._young: dict[int, list[Hearer]] = {}
        self._old: dict[int, list[Hearer]] = {}
        self._born = time.monotonic()

    def hear(self, fingerprint: int, hearer: Hearer) -> None:
        age = time.monotonic() - self._born
        if age > SAME_TIME_S:
            self._old = self._young if age < 2 * SAME_TIME_S else {}
            self._young = {}
            self._born += age
        hearers = self._old.get(fingerprint) or self._young.setdefault(fingerprint, [])
        for other in hearers:
            if other.ear.name != hearer.ear.name:
                hearer.ear.note_match(hearer, other)
                other.ear.note_match(other, hearer)
        if len(hearers) <= MAX_LINKS_IN_TURN:
            hearers.append(hearer)


class Ear:
    """One link's."""

    def __init__(self, name: str, fingerprints: Fingerprints) -> None:
        self.name = name
        self.reports = 0
        self._fingerprints = fingerprints
        self._onsets: deque[int] = deque(maxlen=INTERVALS + 1)  # slots in which failures began
        self._is_failing = False
        self._hears_nacks = False  # else the PU tells a failure by saying nothing
        self._matches: dict[tuple[str, int], Match] = {}

    def note_report(self, report: SlotReport, *, slot: int, number: int) -> None:
        """`slot` is on the unwrapped count, and `number` is the radio's."""
        self.reports += 1
        feedback = report.y_p
        if report.grant:
            feedback = "ack" if report.grant["new"] else "nack"
        if feedback == "nack":
            self._hears_nacks = True
        is_missed = feedback == "unknown" and self._hears_nacks
        if is_missed or feedback == "idle" or report.grant is False:
            return
        is_failure = feedback != "ack"
        if is_failure and not self._is_failing:
            self._note_onset(slot, number)
        self._is_failing = is_failure

    def note_match(self, ours: Hearer, theirs: Hearer) -> None:
        key = (theirs.ear.name, theirs.last - ours.last)
        match = self._matches.setdefault(key, Match(since=ours.last))
        match.heard_at = self.reports
        match.is_sure = match.is_sure or ours.first >= match.since
        match.agrees_on_slots = ours.number == theirs.number

    def neighbours(self) -> dict[str, bool]:
        """The links that hear the same PU, and whether each numbers the slots as this one does."""
        oldest = self.reports - MEMORY_SLOTS
        self._matches = {key: each for key, each in self._matches.items() if each.heard_at > oldest}
        return {
            name: match.agrees_on_slots
            for (name, _), match in self._matches.items()
            if match.is_sure
        }

    def _note_onset(self, slot: int, number: int) -> None:
        onsets = self._onsets
        onsets.append(slot)
        if len(onsets) <= INTERVALS:
            return
        intervals = tuple([later - earlier for earlier, later in pairwise(onsets)])
        fingerprint = hash(intervals)
        if fingerprint % ONE_IN == 0 and len(set(intervals)) >= FEWEST_LENGTHS:
            hearer = Hearer(self, first=onsets[0], last=slot, number=number)
            self._fingerprints.hear(fingerprint, hearer)


def take_turns(one: Settings, other: Settings) -> bool:
    """Whether two links that agree on the slot numbers will never send at once."""
    if one.turn is None or other.turn is None or one.turn[0] == other.turn[0]:
        return False
    shared = ("links", "slot_modulus", "slot_ms", "pu_recovery_s")
    return all(getattr(one, name) == getattr(other, name) for name in shared)
