"""One slot as the radio saw it. It arrives checked: wire/report.py explains each field."""

from collections.abc import Iterator
from typing import Any, Final, Literal, TypedDict

from controller.core.maths.units import MAX_SNR, from_db

Feedback = Literal["ack", "nack", "idle", "unknown"]


class _RequiredOfGrant(TypedDict):
    process: int
    new: bool


class Grant(_RequiredOfGrant, total=False):
    rate: float | None
    pu_id: int | None


# The state file holds a report's values by position, so a new field must go last.
FIELDS: Final = (
    "y_p",
    "received",
    "pu_received",
    "y_s",
    "snr_db",
    "snr",
    "pu_snr_db",
    "pu_snr",
    "pu_rate",
    "has_data",
    "a_s",
    "slot",
    "session",
    "grant",
    "may_send",
    "pu_id",
)


class SlotReport:
    def __init__(
        self,
        y_p: Feedback = "unknown",
        received: list[int] | None = None,
        pu_received: bool | None = None,
        y_s: int | None = None,
        snr_db: float | None = None,
        snr: float | None = None,
        pu_snr_db: float | None = None,
        pu_snr: float | None = None,
        pu_rate: float | None = None,
        has_data: bool | None = None,
        a_s: int | None = None,
        slot: int | None = None,
        session: int | None = None,
        grant: Grant | Literal[False] | None = None,
        may_send: bool | None = None,
        pu_id: int | None = None,
    ) -> None:
        self.y_p = y_p
        self.received = received
        self.pu_received = pu_received
        self.y_s = y_s
        self.snr_db = snr_db
        self.snr = snr
        self.pu_snr_db = pu_snr_db
        self.pu_snr = pu_snr
        self.pu_rate = pu_rate
        self.has_data = has_data
        self.a_s = a_s
        self.slot = slot
        self.session = session
        self.grant = grant
        self.may_send = may_send
        self.pu_id = pu_id

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SlotReport) and self.values() == other.values()

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        """As a `Report` does, so that `dict` takes either."""
        return zip(FIELDS, self.values(), strict=True)

    def __repr__(self) -> str:
        return f"SlotReport(**{self.given()})"

    def values(self) -> tuple[Any, ...]:
        """In the order of FIELDS."""
        return (
            self.y_p,
            self.received,
            self.pu_received,
            self.y_s,
            self.snr_db,
            self.snr,
            self.pu_snr_db,
            self.pu_snr,
            self.pu_rate,
            self.has_data,
            self.a_s,
            self.slot,
            self.session,
            self.grant,
            self.may_send,
            self.pu_id,
        )

    def content(self) -> tuple[Any, ...]:
        """All but `slot` and `session`. By these a retry is known."""
        return (
            self.y_p,
            self.received,
            self.pu_received,
            self.y_s,
            self.snr_db,
            self.snr,
            self.pu_snr_db,
            self.pu_snr,
            self.pu_rate,
            self.has_data,
            self.a_s,
            self.grant,
            self.may_send,
            self.pu_id,
        )

    def given(self) -> dict[str, Any]:
        """The fields that are not absent."""
        return {name: value for name, value in self if value is not None}

    def copy(self) -> "SlotReport":
        """One that shares nothing with it, for code that may change what it is given."""
        copied = slot_report(self)
        if self.received is not None:
            copied.received = self.received.copy()
        if self.grant:
            copied.grant = self.grant.copy()
        return copied

    def linear_snr(self) -> float | None:
        """γs, whichever way it was given."""
        return _linear(self.snr, self.snr_db)

    def linear_pu_snr(self) -> float | None:
        """γps."""
        return _linear(self.pu_snr, self.pu_snr_db)


def slot_report(checked: Any) -> SlotReport:
    """From anything that has a report's fields."""
    return SlotReport(
        checked.y_p,
        checked.received,
        checked.pu_received,
        checked.y_s,
        checked.snr_db,
        checked.snr,
        checked.pu_snr_db,
        checked.pu_snr,
        checked.pu_rate,
        checked.has_data,
        checked.a_s,
        checked.slot,
        checked.session,
        checked.grant,
        checked.may_send,
        checked.pu_id,
    )


def _linear(snr: float | None, snr_db: float | None) -> float | None:
    if snr_db is not None:
        snr = from_db(snr_db)
    return MAX_SNR if snr is not None and snr > MAX_SNR else snr
