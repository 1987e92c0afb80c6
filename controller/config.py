"""A link's settings."""

import json
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from controller.errors import MalformedError
from controller.reading.lenient import WHOLE

LearnerName = Literal["adaptive", "paper", "fixed", "custom"]
UNGUARDED = ("paper", "fixed")  # they stand for the paper, and know no budget

# Nothing in a link's name needs escaping in a URL, a log line or a Prometheus label.
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
MAX_RATE = 64.0
MAX_RATES = 256
MAX_LANES = 64
MAX_LINKS_IN_TURN = 64
LEAST_SHARED_MODULUS = 1024  # a wrap must hold a quiet period, and a turn for each link
MAX_BUFFER_SIZE = 4096
MAX_ARQ_DEADLINE = 1_000_000
DEFAULT_SIGNALS_PER_LANE = 64
DEFAULT_PU_FAILURES = 16
MIN_SLOT_MS = 0.01
MAX_SLOT_MS = 60_000.0
MAX_WINDOW_S = 3600.0

_Rate = Annotated[float, Field(gt=0, le=MAX_RATE)]

_Turn = Annotated[int, Field(ge=1, le=MAX_LINKS_IN_TURN), WHOLE]

_REQUIRED = {"paper": ("pu_rate", "pu_min_throughput"), "fixed": ("nu", "rate")}
_OWNER = {"pu_min_throughput": "paper", "nu": "fixed", "rate": "fixed"}


class LinkConfig(BaseModel):
    """The settings of one SU pair beside one PU. Rates are in bit/s/Hz."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_extra={"examples": [{"max_pu_loss": 0.05, "rates": [1, 2, 3, 4]}]},
    )

    learner: LearnerName = "adaptive"
    """How ν and the rate are chosen."""
    max_pu_loss: Annotated[float, Field(ge=0, le=1)] = 0.1
    """The share of its throughput that the PU may lose: 0.1 is 10%. 0 forbids sending."""
    pu_rate: _Rate | None = None
    """The PU's rate: required by `paper`, and used when a report has no `y_s`."""
    pu_min_throughput: Annotated[float, Field(ge=0, le=MAX_RATE)] | None = None
    """`paper`: the bit/s/Hz that the PU must keep for each try. Its pauses do not count."""
    step_size: Annotated[float, Field(gt=0, le=100)] = 0.01
    """`paper`: the step β."""
    step_schedule: Literal["constant", "harmonic"] = "constant"
    """`paper`: `harmonic` divides the step by the number of slots seen."""
    nu: Annotated[float, Field(ge=0, le=2)] | None = None
    """`fixed`: the access level to hold."""
    rate: _Rate | None = None
    """`fixed`: the rate to hold."""
    rates: Annotated[list[_Rate], Field(min_length=1, max_length=MAX_RATES)] | None = None
    """The only rates to use, such as an MCS table's. If absent, any."""
    buffer_size: Annotated[int, Field(ge=0, le=MAX_BUFFER_SIZE), WHOLE] | None = None
    """The receiver's room for signals, shared evenly by the PU's processes. If absent, 64 each."""
    arq_deadline: Annotated[int, Field(ge=1, le=MAX_ARQ_DEADLINE), WHOLE] | None = None
    """Attempts after which the PU abandons a packet. If absent, no limit."""
    lanes: Annotated[int, Field(ge=1, le=MAX_LANES), WHOLE] = 1
    """The report of slot t decides slot t + lanes. Also the PU's ARQ processes, which take
    turns, unless `harq_processes` is set: then it is the slots from a grant to its slot."""
    harq_processes: Annotated[int, Field(ge=1, le=MAX_LANES), WHOLE] | None = None
    """The PU's HARQ is asynchronous, with so many processes, and reports carry `grant`."""
    slot_modulus: Annotated[int, Field(ge=4, le=2**32), WHOLE] | None = None
    """The value at which `slot` returns to 0. If absent, it never does."""
    turn: Annotated[list[_Turn], Field(min_length=2, max_length=2)] | None = None
    """[k, n]: this is the kth of n links beside one PU. `max_pu_loss` is for all of them."""
    slot_ms: Annotated[float, Field(ge=MIN_SLOT_MS, le=MAX_SLOT_MS)] = 1.0
    """A slot's length. Every time that the link states is slots times this."""
    pu_recovery_s: Annotated[float, Field(ge=0, le=MAX_WINDOW_S)] = 5.0
    """How long the PU may need to recover from interference. 0 says that it does not react."""
    max_pu_failures: Annotated[
        Annotated[int, Field(ge=1, le=MAX_ARQ_DEADLINE), WHOLE] | None, Field(validate_default=True)
    ] = None
    """After so many failed tries in a row under the SU, the PU's next try is left alone. If
    absent, 16; `paper` and `fixed` then have no such limit."""
    max_pu_drops: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of the PU's packets that may fail their last try. It needs `arq_deadline`."""
    pu_floor: Annotated[float, Field(ge=0, le=MAX_RATE)] | None = None
    """The throughput that the PU must keep, over all slots. It needs the PU's rate."""
    max_duty: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of the slots in which the SU may send."""
    window_s: Annotated[float, Field(gt=0, le=MAX_WINDOW_S)] = 10.0
    """The sliding window of `max_pu_drops`, `pu_floor` and `max_duty`."""
    seed: Annotated[int, Field(ge=0, lt=2**64), WHOLE] | None = None
    """The same seed and reports give the same decisions. If absent, a random one is drawn."""

    @property
    def links(self) -> int:
        """How many share the PU."""
        return 1 if self.turn is None else self.turn[1]

    @property
    def keeps_budget(self) -> bool:
        """Whether slots are held back to measure the PU's loss, and to keep it in the budget."""
        return self.max_pu_loss < 1.0 and self.learner not in UNGUARDED

    @property
    def has_window_limits(self) -> bool:
        return not (self.max_pu_drops is None and self.pu_floor is None and self.max_duty is None)

    @field_validator("max_pu_failures")
    @classmethod
    def _default_failures(cls, failures: int | None, info: ValidationInfo) -> int | None:
        if failures is None and info.data.get("learner") not in UNGUARDED:
            return DEFAULT_PU_FAILURES
        return failures

    @field_validator("rates")
    @classmethod
    def _sort_rates(cls, rates: list[float] | None) -> list[float] | None:
        return rates and sorted(set(rates))

    @model_validator(mode="after")
    def _check_together(self) -> "LinkConfig":
        for name in _REQUIRED.get(self.learner, ()):
            if getattr(self, name) is None:
                raise ValueError(f"the {self.learner} learner needs {name}")
        if "learner" not in self.model_fields_set:
            for name, owner in _OWNER.items():
                if getattr(self, name) is not None:
                    raise ValueError(f'{name} has no effect without "learner": "{owner}"')
        if self.learner == "fixed" and self.rates and self.rate not in self.rates:
            raise ValueError(f"rate {self.rate} is not one of rates")
        if self.slot_modulus is not None and self.slot_modulus < 2 * self.lanes:
            raise ValueError("slot_modulus must be at least twice lanes")
        if self.max_pu_drops is not None and self.arq_deadline is None:
            raise ValueError("max_pu_drops needs arq_deadline, to know which try is the last")
        if self.max_duty and self.max_duty * self.window_s * 1000 < self.slot_ms:
            raise ValueError("max_duty leaves less than one slot in window_s; lengthen the window")
        if self.turn is not None and self.turn[0] > self.turn[1]:
            raise ValueError("turn is [k, n] for the kth of n links, so k is at most n")
        if self.links > 1 and (self.slot_modulus or LEAST_SHARED_MODULUS) < LEAST_SHARED_MODULUS:
            raise ValueError(
                f"links that take turns need a slot_modulus of {LEAST_SHARED_MODULUS} or more"
            )
        return self


def patched(config: LinkConfig, changes: dict[str, object]) -> dict[str, object]:
    """The settings with these changes. None returns a setting to its default."""
    for name, owner in _OWNER.items():
        if changes.get(name) is not None and config.learner != owner and not changes.get("learner"):
            raise MalformedError(f'{name} has no effect without "learner": "{owner}"')
    merged = config.model_dump()
    if config.learner not in UNGUARDED and config.max_pu_failures == DEFAULT_PU_FAILURES:
        del merged["max_pu_failures"]  # it is the learner's default, and goes with the learner
    merged |= changes
    return {k: v for k, v in merged.items() if v is not None or k not in LinkConfig.model_fields}


def describe_changes(old: dict[str, object], new: dict[str, object]) -> str:
    """For a log or an audit.

    >>> describe_changes({"max_pu_loss": 0.1, "rates": [1]}, {"max_pu_loss": 0.2, "rates": None})
    'max_pu_loss from 0.1 to 0.2, rates from [1] to null'
    """
    changed = (name for name in new if new[name] != old.get(name))
    return ", ".join(f"{n} from {json.dumps(old.get(n))} to {json.dumps(new[n])}" for n in changed)


def lane_capacity(config: LinkConfig, lane: int) -> int:
    """The lane's part of the buffer; the first lanes get what does not divide evenly."""
    processes = config.harq_processes or config.lanes
    if lane >= processes:  # it serves slots without a grant, whose packet never comes again
        return 0
    if config.buffer_size is None:
        return DEFAULT_SIGNALS_PER_LANE
    return (config.buffer_size + processes - 1 - lane) // processes
