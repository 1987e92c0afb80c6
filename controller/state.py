"""All that a link remembers, and how a resync or new settings change it."""

import secrets
from dataclasses import dataclass, field

from controller.chain.lane import Lane
from controller.chain.totals import Totals
from controller.chain.verdicts import Decoders
from controller.config import LinkConfig, lane_capacity
from controller.decision import Decision
from controller.errors import ConflictError
from controller.harq import AnySchedule, new_schedule
from controller.harq.slot_clock import SlotClock
from controller.learners import LEARNERS, AnyLearner
from controller.pu.guard import Guard


@dataclass(slots=True)
class LinkState:
    """The state file stores this tree under these field names."""

    seed: int
    learner: AnyLearner
    schedule: AnySchedule
    lanes: list[Lane]
    clock: SlotClock = field(default_factory=SlotClock)
    guard: Guard = field(default_factory=Guard)
    decoders: Decoders = field(default_factory=Decoders)
    totals: Totals = field(default_factory=Totals)
    last_label: int = 0
    last_decision: Decision | None = None
    session: int | None = None
    silenced: bool = False
    silence_cause: str | None = None  # if the server silenced it, and not an operator

    @classmethod
    def new(cls, config: LinkConfig) -> "LinkState":
        schedule = new_schedule(config)
        learner = LEARNERS[config.learner]()
        learner.on_settings(config)
        return cls(
            seed=secrets.randbits(64) if config.seed is None else config.seed,
            learner=learner,
            schedule=schedule,
            lanes=[Lane() for _ in range(schedule.lane_count())],
        )

    def reconfigure(self, old: LinkConfig, new: LinkConfig) -> None:
        """A ConflictError changes nothing."""
        if self.clock.started:
            self._check_live_change(old, new)
        is_relaid = (new.lanes, new.harq_processes) != (old.lanes, old.harq_processes)
        if is_relaid:
            self.schedule = new_schedule(new)
            self.lanes = [Lane() for _ in range(self.schedule.lane_count())]
        if (is_relaid or new.arq_deadline != old.arq_deadline) and self.totals.slots:
            self.schedule.lose_count()
        if new.learner != old.learner:
            self.learner = LEARNERS[new.learner]()
        if new.max_pu_loss < old.max_pu_loss:
            self.learner.on_lower_budget()
        if new != old:
            self.guard.on_settings(old, new)
        if new.seed is not None:
            self.seed = new.seed
        self.learner.on_settings(new)

    def _check_live_change(self, old: LinkConfig, new: LinkConfig) -> None:
        for name in ("lanes", "harq_processes", "slot_modulus"):
            if getattr(new, name) != getattr(old, name):
                raise ConflictError(f"{name} cannot change on a live link; resync it first")
        for index, lane in enumerate(self.lanes):
            if len(lane.graph.stored_slots()) > lane_capacity(new, index):
                raise ConflictError("buffer_size is below what is stored now; resync first")
