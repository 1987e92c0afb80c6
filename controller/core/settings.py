"""A link's settings. Each is declared here alone, with its default, its bounds and its meaning.

They arrive checked: wire/settings.py makes `LinkConfig` from these declarations.
"""

from dataclasses import dataclass
from typing import Final, Literal

from controller.core.rules import declare

LearnerName = Literal["adaptive", "paper", "fixed", "custom"]
StepSchedule = Literal["constant", "harmonic"]

MAX_RATE: Final = 64.0
MAX_LANES: Final = 64
MAX_LINKS_IN_TURN: Final = 64
MAX_ARQ_DEADLINE: Final = 1_000_000
MAX_WINDOW_S: Final = 3600.0
RECORDINGS_PER_PROCESS: Final = 64


def is_as_published(learner: object, pu_min_throughput: object) -> bool:
    """Whether the learner stands for the paper, and so knows no budget."""
    return learner == "fixed" or (learner == "paper" and pu_min_throughput is not None)


@dataclass(frozen=True, slots=True)
class DeclaredSettings:
    learner: LearnerName = declare(LearnerName, "adaptive", "How ν and the rate are chosen.")
    max_pu_loss: float = declare(
        float,
        0.1,
        "The share of its throughput that the PU may lose: 0.1 is 10%. 0 forbids sending.",
        low=0,
        high=1,
        example="0.1",
    )
    pu_rate: float | None = declare(
        float,
        None,
        "The PU's rate, if it never changes. It stands in where a report gives none.",
        above=0,
        high=MAX_RATE,
    )
    pu_min_throughput: float | None = declare(
        float,
        None,
        "`paper`: the bit/s/Hz that the PU must keep for each try. With it the learner runs as "
        "published, and keeps no budget. If absent, it follows from `max_pu_loss`.",
        low=0,
        high=MAX_RATE,
    )
    step_size: float = declare(float, 0.01, "`paper`: the step β.", above=0, high=100)
    step_schedule: StepSchedule = declare(
        StepSchedule,
        "constant",
        "`paper`: `harmonic` divides the step by the number of slots seen.",
    )
    nu: float | None = declare(float, None, "`fixed`: the access level to hold.", low=0, high=2)
    rate: float | None = declare(float, None, "`fixed`: the rate to hold.", above=0, high=MAX_RATE)
    rates: list[float] | None = declare(
        float,
        None,
        "The only rates to use, such as an MCS table's. If absent, any.",
        above=0,
        high=MAX_RATE,
        items=(1, 256),
        example="1,2,3.5",
    )
    buffer_size: int | None = declare(
        int,
        None,
        "The receiver's room for signals, shared evenly by the PU's processes. If absent, 64 each.",
        low=0,
        high=4096,
    )
    arq_deadline: int | None = declare(
        int,
        None,
        "Attempts after which the PU abandons a packet. If absent, no limit.",
        low=1,
        high=MAX_ARQ_DEADLINE,
    )
    lanes: int = declare(
        int,
        1,
        "The report of slot t decides slot t + lanes. Also the PU's ARQ processes, which take "
        "turns, unless `harq_processes` is set: then it is the slots from a grant to its slot.",
        low=1,
        high=MAX_LANES,
    )
    harq_processes: int | None = declare(
        int,
        None,
        "The PU's HARQ is asynchronous, with so many processes, and reports carry `grant`.",
        low=1,
        high=MAX_LANES,
    )
    slot_modulus: int | None = declare(
        int,
        None,
        "The value at which `slot` returns to 0. If absent, it never does.",
        low=4,
        high=2**32,
    )
    turn: list[int] | None = declare(
        int,
        None,
        "[k, n]: this is the kth of n links beside one PU. `max_pu_loss` is for all of them.",
        low=1,
        high=MAX_LINKS_IN_TURN,
        items=(2, 2),
    )
    slot_ms: float = declare(
        float,
        1.0,
        "A slot's length. Every time that the link states is slots times this.",
        low=0.01,
        high=60_000,
        example="0.5",
    )
    pu_recovery_s: float = declare(
        float,
        5.0,
        "How long the PU may need to recover from interference. 0 says that it does not react.",
        low=0,
        high=MAX_WINDOW_S,
        example="5",
    )
    max_pu_failures: int | None = declare(
        int,
        None,
        "The most tries in a row that may fail with the SU on air. If absent, 16; a learner that "
        "keeps no budget then has no such limit.",
        low=1,
        high=MAX_ARQ_DEADLINE,
    )
    max_pu_drops: float | None = declare(
        float,
        None,
        "The share of the PU's packets that may fail their last try. It needs `arq_deadline`.",
        low=0,
        high=1,
        example="0.01",
    )
    pu_floor: float | None = declare(
        float,
        None,
        "The throughput that the PU must keep, over all slots. It needs the PU's rate.",
        low=0,
        high=MAX_RATE,
        example="1.8",
    )
    max_duty: float | None = declare(
        float,
        None,
        "The share of the slots in which the SU may send.",
        low=0,
        high=1,
        example="0.1",
    )
    window_s: float = declare(
        float,
        10.0,
        "The sliding window of `max_pu_drops`, `pu_floor` and `max_duty`.",
        above=0,
        high=MAX_WINDOW_S,
        example="60",
    )
    seed: int | None = declare(
        int,
        None,
        "The same seed and reports give the same decisions. If absent, a random one is drawn.",
        low=0,
        high=2**64 - 1,
    )


@dataclass(frozen=True, slots=True)
class Settings(DeclaredSettings):
    """Adds what follows from them."""

    # Only the Gymnasium environment can clear this. The guard then keeps its books, and allows all.
    is_guarded: bool = True

    @property
    def links(self) -> int:
        """How many share the PU."""
        return 1 if self.turn is None else self.turn[1]

    @property
    def processes(self) -> int:
        """Of one phone."""
        return self.harq_processes or self.lanes

    @property
    def is_as_published(self) -> bool:
        return is_as_published(self.learner, self.pu_min_throughput)

    @property
    def keeps_budget(self) -> bool:
        """Whether slots are held back to measure the PU's loss, and to keep it in the budget."""
        return self.max_pu_loss < 1.0 and not self.is_as_published

    @property
    def fears_reaction(self) -> bool:
        """Whether the budget must also cover what the PU loses after a transmission."""
        return self.pu_recovery_s > 0.0 and self.keeps_budget

    @property
    def has_window_limits(self) -> bool:
        return not (self.max_pu_drops is None and self.pu_floor is None and self.max_duty is None)

    def wrapped(self, slot: int) -> int:
        """The number that the radio has for it."""
        return slot if self.slot_modulus is None else slot % self.slot_modulus

    def chain_capacity(self, number: int) -> int:
        """That process's part of the buffer. The first ones get what does not divide evenly."""
        processes = self.processes
        if number >= processes:  # it serves slots without a grant, whose packet never comes again
            return 0
        if self.buffer_size is None:
            return RECORDINGS_PER_PROCESS
        return (self.buffer_size + processes - 1 - number) // processes
