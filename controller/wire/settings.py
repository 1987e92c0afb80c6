"""Checks a link's settings: each by its rule in core/settings.py, and then all together."""

import json
import re
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from controller.core.errors import MalformedError
from controller.core.rules import Rule, rules_of
from controller.core.settings import DeclaredSettings, Settings, is_as_published
from controller.wire.lenient import WHOLE

# Nothing in a link's name needs escaping in a URL, a log line or a Prometheus label.
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
LEAST_SHARED_MODULUS = 1024  # a wrap must hold a quiet period, and a turn for each link
DEFAULT_PU_FAILURES = 16

_REQUIRED = {"paper": ("pu_rate",), "fixed": ("nu", "rate")}
_OWNER = {"pu_min_throughput": "paper", "nu": "fixed", "rate": "fixed"}


def _model_field(rule: Rule) -> Any:
    kind: Any = Annotated[rule.kind, Field(ge=rule.low, gt=rule.above, le=rule.high)]
    if rule.kind is int:
        kind = Annotated[kind, WHOLE]
    if rule.items is not None:
        kind = Annotated[list[kind], Field(min_length=rule.items[0], max_length=rule.items[1])]
    if rule.default is None:
        kind = kind | None
    return kind, Field(rule.default, description=rule.text)


if TYPE_CHECKING:

    class _Fields(DeclaredSettings, BaseModel, frozen=True): ...

else:
    _Fields = create_model(
        "_Fields",
        __config__=ConfigDict(frozen=True, allow_inf_nan=False, validate_default=True),
        **{name: _model_field(rule) for name, rule in rules_of(DeclaredSettings).items()},
    )


class LinkConfig(_Fields, frozen=True):
    """The settings of one SU pair beside one PU. Rates are in bit/s/Hz."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"examples": [{"max_pu_loss": 0.05, "rates": [1, 2, 3, 4]}]},
    )

    @field_validator("max_pu_failures")
    @classmethod
    def _default_failures(cls, failures: int | None, info: ValidationInfo) -> int | None:
        is_unguarded = is_as_published(info.data.get("learner"), info.data.get("pu_min_throughput"))
        if failures is None and not is_unguarded:
            return DEFAULT_PU_FAILURES
        return failures

    @field_validator("rates")
    @classmethod
    def _sort_rates(cls, rates: list[float] | None) -> list[float] | None:
        return rates and sorted(set(rates))

    @model_validator(mode="after")
    def _check_together(self) -> "LinkConfig":
        if is_as_published(self.learner, self.pu_min_throughput):
            for name in _REQUIRED[self.learner]:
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
        is_shared = self.turn is not None and self.turn[1] > 1
        if is_shared and (self.slot_modulus or LEAST_SHARED_MODULUS) < LEAST_SHARED_MODULUS:
            raise ValueError(
                f"links that take turns need a slot_modulus of {LEAST_SHARED_MODULUS} or more"
            )
        return self


def check_name(name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise MalformedError(
            "link: a name is 1 to 64 ASCII letters, digits, '_', '.' or '-', "
            "and starts with a letter or digit"
        )


def settings_of(checked: _Fields) -> Settings:
    """The core's own record of them."""
    return Settings(**checked.model_dump())


def recorded_settings(recorded: object) -> Settings:
    """As any release wrote them down. No default is added to them, and no rule across them."""
    return settings_of(_Fields.model_validate(recorded))


def patched(config: LinkConfig, changes: dict[str, object]) -> dict[str, object]:
    """The settings with these changes. None returns a setting to its default."""
    for name, owner in _OWNER.items():
        if changes.get(name) is not None and config.learner != owner and not changes.get("learner"):
            raise MalformedError(f'{name} has no effect without "learner": "{owner}"')
    merged = config.model_dump()
    is_unguarded = is_as_published(config.learner, config.pu_min_throughput)
    if not is_unguarded and config.max_pu_failures == DEFAULT_PU_FAILURES:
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
