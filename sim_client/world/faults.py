"""The faulty way between a radio and its controller."""

from random import Random
from typing import Final, Protocol

from mypy_extensions import mypyc_attr

from controller.core.decision import Decision
from controller.core.errors import ConflictError
from controller.core.report import SlotReport
from sim_client.world.flaws import Faults

# Absent, NaN and infinite all reach the core as absent.
_BAD_SNRS: Final = (None, None, None, 0.0, 1e30)


class Controller(Protocol):
    def step(self, report: SlotReport) -> Decision: ...


@mypyc_attr(serializable=True)
class FaultyPath:
    def __init__(self, controller: Controller, faults: Faults, rng: Random) -> None:
        self._controller = controller
        self._faults = faults
        self._rng = rng
        self._latest: SlotReport | None = None
        self._previous: SlotReport | None = None

    def carry(self, report: SlotReport) -> SlotReport | None:
        """Spoil the report on its way, and return it if it arrives."""
        faults = self._faults
        draw = self._rng.random
        if self._happens(faults.misheard) and report.y_p in ("ack", "nack"):
            report.y_p = "nack" if report.y_p == "ack" else "ack"
        self._sniff(report)
        if draw() < faults.unheard:
            report.y_p = "unknown"
        if draw() < faults.bad_snr:
            report.snr = self._rng.choice(_BAD_SNRS)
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

    def _sniff(self, report: SlotReport) -> None:
        faults = self._faults
        grant = report.grant
        if self._happens(faults.missed_grants):
            grant = None
        if grant and self._rng.random() < faults.wrong_grants:
            grant["process"] ^= 1
        if grant and self._happens(faults.flipped_grants):
            grant["new"] = not grant["new"]
        if grant and self._happens(faults.overlooked_grants):
            grant = False
        if grant and self._happens(faults.garbled_grants):
            grant = None
        report.grant = grant
        if self._happens(faults.unheard_phone):
            report.y_p = "idle"
            report.pu_received = None
            report.pu_snr = None

    def _happens(self, probability: float) -> bool:
        return probability > 0 and self._rng.random() < probability

    def _expect_refusal(self, report: SlotReport) -> None:
        try:
            self._controller.step(report)
        except ConflictError:
            return
        raise RuntimeError(f"the controller took slot {report.slot} a second time")
