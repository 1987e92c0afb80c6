"""What goes wrong between a real radio and its controller."""

import math
from dataclasses import astuple, dataclass
from random import Random
from typing import Protocol

from controller import ConflictError, Decision, Report

_BAD_SNRS = (None, math.nan, math.inf, 0.0, 1e30)
_OPPOSITE = {"ack": "nack", "nack": "ack"}


class Controller(Protocol):
    def step(self, report: Report) -> Decision: ...


@dataclass(frozen=True)
class Faults:
    """Each is a probability per slot."""

    lost: float = 0.0  # the report never arrives
    repeated: float = 0.0  # the reply is lost, so the report is sent again
    late: float = 0.0  # the reply comes after its slot has begun
    stale: float = 0.0  # an old report turns up again
    unheard: float = 0.0  # the PU's feedback is missed
    bad_snr: float = 0.0  # the SNR is missing, not finite or absurd
    misheard: float = 0.0  # an ACK is taken for a NACK, or the reverse
    missed_grant: float = 0.0
    # These are for each grant.
    wrong_grant: float = 0.0  # it names another process
    garbled_grant: float = 0.0  # it is reported as missed, but a slot without one never is
    overlooked_grant: float = 0.0  # it is reported as false
    flipped_grant: float = 0.0  # new data is taken for a repeat, or the reverse
    unheard_phone: float = 0.0  # its slot is reported as idle

    @property
    def need_grants(self) -> bool:
        of_grants = self.wrong_grant, self.garbled_grant, self.overlooked_grant, self.flipped_grant
        return any((self.missed_grant, self.unheard_phone, *of_grants))

    def __bool__(self) -> bool:
        return any(astuple(self))


class FaultyPath:
    def __init__(self, controller: Controller, faults: Faults, rng: Random) -> None:
        self._controller = controller
        self._faults = faults
        self._rng = rng
        self._latest: Report | None = None
        self._previous: Report | None = None

    def carry(self, report: Report) -> Report | None:
        """The report as it arrives, if it does."""
        faults = self._faults
        draw = self._rng.random
        if self._happens(faults.misheard):
            report = report.model_copy(update={"y_p": _OPPOSITE.get(report.y_p, report.y_p)})
        report = self._sniffed(report)
        if draw() < faults.unheard:
            report = report.model_copy(update={"y_p": "unknown"})
        if draw() < faults.bad_snr:
            report = Report(**{**report.model_dump(), "snr": self._rng.choice(_BAD_SNRS)})
        if draw() < faults.lost:
            return None
        self._previous = self._latest
        self._latest = report
        return report

    def reply(self) -> bool:
        """The last report has been answered. Return whether the answer comes in time."""
        faults = self._faults
        draw = self._rng.random
        if draw() < faults.repeated and self._latest is not None:
            self._controller.step(self._latest)
        if draw() < faults.stale and self._previous is not None:
            self._expect_refusal(self._previous)
        return draw() >= faults.late

    def _sniffed(self, report: Report) -> Report:
        faults = self._faults
        grant = report.grant
        changes = dict[str, object]()
        if self._happens(faults.missed_grant):
            grant = None
        if grant and self._rng.random() < faults.wrong_grant:
            grant = grant | {"process": grant["process"] ^ 1}
        if grant and self._happens(faults.flipped_grant):
            grant = grant | {"new": not grant["new"]}
        if grant and self._happens(faults.overlooked_grant):
            grant = False
        if grant and self._happens(faults.garbled_grant):
            grant = None
        if grant is not report.grant:
            changes["grant"] = grant
        if self._happens(faults.unheard_phone):
            changes |= {"y_p": "idle", "pu_received": None, "pu_snr": None}
        return report.model_copy(update=changes) if changes else report

    def _happens(self, probability: float) -> bool:
        return probability > 0 and self._rng.random() < probability

    def _expect_refusal(self, report: Report) -> None:
        try:
            self._controller.step(report)
        except ConflictError:
            return
        raise RuntimeError(f"the controller took slot {report.slot} a second time")
