"""Format 3's lines were decided by other rules for grants, and its radio holds those labels."""

from collections.abc import Iterator
from contextlib import contextmanager

from msgspec.structs import asdict

from controller.harq.grants import NOBODY, Grants
from controller.report import Feedback, Report
from controller.state import LinkState

_SILENCE = 100


class _OldGrants(Grants):
    def believe(self, slot: int, report: Report) -> tuple[Feedback, float | None]:
        owner = self.owners.get(slot, NOBODY)
        granted_rate = None if owner == NOBODY else self.processes[owner].rate
        return report.y_p, report.pu_rate or granted_rate

    def _can_correct(self, report: Report) -> bool:
        return False

    def _patience(self) -> int:
        return _SILENCE


@contextmanager
def old_rules(state: LinkState) -> Iterator[None]:
    if not isinstance(state.schedule, Grants):
        yield
        return
    state.schedule = old = _OldGrants(**asdict(state.schedule))
    yield
    state.schedule = Grants(**asdict(old))
