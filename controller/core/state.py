"""All that a link remembers, and how a resync or new settings change it."""

import secrets
from dataclasses import dataclass, field
from random import Random
from typing import Final

from controller.core.chain.chain import Chain
from controller.core.chain.crc_results import Decoders
from controller.core.chain.totals import Totals
from controller.core.decision import Decision
from controller.core.errors import ConflictError
from controller.core.guard.guard import Guard
from controller.core.harq.grants import Grants
from controller.core.harq.process import Process
from controller.core.harq.schedule import Schedule
from controller.core.harq.slot_clock import SlotClock
from controller.core.harq.turns import Turns
from controller.core.learners.adaptive.learner import AdaptiveLearner
from controller.core.learners.base import Learner
from controller.core.learners.custom import CustomLearner
from controller.core.learners.fixed import FixedLearner
from controller.core.learners.olla import OllaLearner
from controller.core.learners.paper import PaperLearner
from controller.core.settings import RECORDINGS_PER_PROCESS, Settings

LEARNERS: Final[dict[str, type[Learner]]] = {
    "adaptive": AdaptiveLearner,
    "paper": PaperLearner,
    "fixed": FixedLearner,
    "custom": CustomLearner,
    "olla": OllaLearner,  # only the simulator can choose it
}


@dataclass(slots=True)
class LinkState:
    """The state file stores this tree under these field names."""

    seed: int = 0
    learner: Learner = field(default_factory=Learner)
    schedule: Schedule = field(default_factory=Schedule)
    chains: list[Chain] = field(default_factory=list)
    clock: SlotClock = field(default_factory=SlotClock)
    guard: Guard = field(default_factory=Guard)
    decoders: Decoders = field(default_factory=Decoders)
    totals: Totals = field(default_factory=Totals)
    last_label: int = 0
    last_decision: Decision | None = None
    session: int | None = None
    silenced: bool = False
    silence_cause: str | None = None  # if the server silenced it, and not an operator
    shares_pu: bool = False  # with a link that has the right of way

    def hold(self, may_send: bool | None) -> str | None:
        """The reason to stay idle, if someone outside has given one."""
        if self.silenced:
            return "silenced"
        if may_send is False:
            return "not_allowed"
        return "shared_pu" if self.shares_pu else None

    def capacity(self, index: int, settings: Settings) -> int:
        """The chain's share of the buffer, as far as the processes of other phones leave room."""
        capacity = settings.chain_capacity(self.schedule.number_of(index))
        if not capacity or len(self.schedule.processes) == settings.processes:
            return capacity
        room = settings.buffer_size or RECORDINGS_PER_PROCESS * settings.processes
        for chain in self.chains:
            if chain is not self.chains[index]:
                room -= chain.graph.stored_count()
        return min(capacity, room)

    def reconfigure(self, old: Settings, new: Settings) -> None:
        """A ConflictError changes nothing."""
        if self.clock.started:
            self._check_live_change(old, new)
        is_relaid = (new.lanes, new.harq_processes) != (old.lanes, old.harq_processes)
        if is_relaid:
            self.schedule = _new_schedule(new)
            self.chains = [Chain() for _ in range(self.schedule.chain_count())]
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

    def _check_live_change(self, old: Settings, new: Settings) -> None:
        for name in ("lanes", "harq_processes", "slot_modulus"):
            if getattr(new, name) != getattr(old, name):
                raise ConflictError(f"{name} cannot change on a live link; resync it first")
        is_unrated = self.guard.meter.total.acks > 0 and not self.guard.switchback.knows_rate
        if is_unrated and old.pu_floor is None and new.pu_floor and new.pu_rate is None:
            raise ConflictError("pu_floor needs pu_rate, which the radio does not report")
        for index, chain in enumerate(self.chains):
            if chain.graph.stored_count() > self.capacity(index, new):
                raise ConflictError("buffer_size is below what is stored now; resync first")


def new_state(settings: Settings) -> LinkState:
    schedule = _new_schedule(settings)
    learner = LEARNERS[settings.learner]()
    learner.on_settings(settings)
    seed = secrets.randbits(64) if settings.seed is None else settings.seed
    return LinkState(
        seed=seed,
        guard=Guard(first_round=Random(seed).getrandbits(30)),
        learner=learner,
        schedule=schedule,
        chains=[Chain() for _ in range(schedule.chain_count())],
    )


def _new_schedule(settings: Settings) -> Schedule:
    processes = [Process() for _ in range(settings.processes)]
    if settings.harq_processes is None:
        return Turns(processes=processes)
    return Grants(processes=processes, lead=settings.lanes)
