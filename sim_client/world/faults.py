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
    wrong_grant: float = 0.0  # it names another process

    def __bool__(self) -> bool:
        return any(astuple(self))


class FaultyPath:
    def __init__(self, controller: Controller, faults: Faults, rng: Random) -> None:
        self._controller, self._faults, self._rng = controller, faults, rng
        self._previous: Report | None = None

    def deliver(self, report: Report) -> tuple[Decision | None, bool]:
        """The reply, if the report arrived, and whether it came in time."""
        faults, draw = self._faults, self._rng.random
        if faults.misheard and draw() < faults.misheard:
            report = report.model_copy(update={"y_p": _OPPOSITE.get(report.y_p, report.y_p)})
        if faults.missed_grant and draw() < faults.missed_grant:
            report = report.model_copy(update={"grant": None})
        if report.grant and draw() < faults.wrong_grant:
            wrong = report.grant | {"process": report.grant["process"] ^ 1}
            report = report.model_copy(update={"grant": wrong})
        if draw() < faults.unheard:
            report = report.model_copy(update={"y_p": "unknown"})
        if draw() < faults.bad_snr:
            report = Report(**{**report.model_dump(), "snr": self._rng.choice(_BAD_SNRS)})
        if draw() < faults.lost:
            return None, False
        if draw() < faults.repeated:
            self._controller.step(report)
        decision = self._controller.step(report)
        if draw() < faults.stale and self._previous is not None:
            self._expect_refusal(self._previous)
        self._previous = report
        return decision, draw() >= faults.late

    def _expect_refusal(self, report: Report) -> None:
        try:
            self._controller.step(report)
        except ConflictError:
            return
        raise RuntimeError(f"the controller took slot {report.slot} a second time")
