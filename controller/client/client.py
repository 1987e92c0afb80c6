"""A client for a radio's slot loop: it answers in time, whatever the controller does."""

import json
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from controller.client.connection import connection_to
from controller.client.health import Health
from controller.client.labels import Labels
from controller.client.session import Request, Session
from controller.core.decision import Decision
from controller.core.errors import MalformedError

if TYPE_CHECKING:
    from controller.wire.report import Report

_LATE = "decisions come after their slot"
_UNREPORTED = '"slot":{},"y_p":"unknown","a_s":1'


class _Fallback(Decision):
    fallback: ClassVar[bool] = True


def _plain(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value)
    if not hasattr(value, "tolist"):  # as numpy's scalars and arrays have
        raise TypeError(f"a report cannot hold a {type(value).__name__}")
    return value.tolist()


_to_json = json.JSONEncoder(separators=(",", ":"), default=_plain, check_circular=False).encode


class Client:
    """Drives one link at `http://HOST:PORT` or `unix://PATH`. Threads may share it.

    Each label that it hands out is new, and is listed exactly once, in `decoded` or `dropped`.
    It lists no other. `deadline` is the longest that `step` waits, in seconds. `lanes` and
    `slot_modulus` must match the link's settings.
    """

    def __init__(
        self,
        address: str,
        link: str = "default",
        *,
        deadline: float = 0.01,
        lanes: int = 1,
        slot_modulus: int | None = None,
        token: str | None = None,
    ) -> None:
        if not 0 <= deadline <= 3600:
            raise ValueError("deadline is in seconds, from 0 to 3600")
        if lanes < 1:
            raise ValueError("lanes is at least 1")
        self._deadline = deadline
        self._lanes = lanes
        self._modulus = slot_modulus
        self.health = Health(_name=f"link {link!r} at {address}")
        self._connection = connection_to(address, link, token)
        self._labels = Labels()
        self._session = Session(self._connection, self._labels, self.health, slot_modulus)
        self._lock = threading.Lock()
        # Slots are counted without wrapping here.
        self._first: int | None = None
        self._newest = -1  # the latest slot submitted
        self._due = -1  # the next for the wire
        self._held: dict[int, Request] = {}  # reports that overtook an earlier one
        self._latest = Decision(0, 0, 0, False, 0.0, [], [], "unknown", 0, 0.0, 0.0, None)

    def submit(self, report: "Report | Mapping[str, Any]") -> int:
        """Report a slot without waiting, and return the slot that its decision will be for."""
        with self._lock:
            return self._wrap(self._submit(report, patience=self._lanes // 2))

    def decision(self, slot: int) -> Decision:
        """The decision for a slot that is about to begin, or a fallback to stay idle.

        Either way `decoded` and `dropped` hold all labels settled since the last call.
        """
        with self._lock:
            if self._session.in_flight:
                self._session.receive()
            return self._hand(self._unwrap(slot))

    def step(self, report: "Report | Mapping[str, Any]") -> Decision:
        """`submit`, then `decision` as soon as it has come or the deadline has passed.

        A ControllerError means a mistake that waiting will not mend: a malformed report,
        an unknown link or a wrong token.
        """
        until = time.monotonic() + self._deadline
        session = self._session
        with self._lock:
            session.mistake = None
            target = self._submit(report, patience=0)
        while True:
            left = until - time.monotonic()
            if left > 0 and session.in_flight:
                self._connection.wait(left)
            with self._lock:
                session.receive()
                if session.mistake is not None:
                    raise session.mistake
                if not session.in_flight or time.monotonic() >= until:
                    return self._hand(target)

    def close(self) -> None:
        with self._lock:
            self._session.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _submit(self, report: "Report | Mapping[str, Any]", patience: int) -> int:
        labels = self._labels
        lanes = self._lanes
        message = {name: value for name, value in dict(report).items() if value is not None}
        message.pop("session", None)
        slot = self._unwrap(message.setdefault("slot", self._wrap(self._newest + 1)))
        sent = bool(message.setdefault("a_s", int(slot in labels.orders)) == 1)
        request = Request(slot + lanes, _to_json(message)[1:-1], sent)
        labels.confirm(message.get("received", ()))
        if self._session.in_flight:
            self._session.receive()

        # Further back than a worker thread would lag, the radio has restarted its count.
        if self._first is None or slot < self._due - 2 * lanes - 2:
            self._release(until=max([*self._held, *labels.orders], default=-1))
            self._first = slot
            self._newest = slot
            self._due = slot
        if slot < self._due:
            self.health.unsent_reports += 1
        else:
            self._held[slot] = request
            self._newest = max(self._newest, slot)
            self._release(until=self._newest - patience - 1)
        return slot + lanes

    def _release(self, until: int) -> None:
        """Send reports in order, and stop waiting for those of the slots up to `until`."""
        labels = self._labels
        for slot in sorted({*self._held, *labels.orders, *labels.offers}):
            awaited = max(self._due, until + 1)
            if slot > awaited or (slot == awaited and slot not in self._held):
                return
            was_ordered = labels.close_slot(slot)
            request = self._held.pop(slot, None)
            if request is None and was_ordered:  # it may have gone on air, so the budget pays
                request = Request(slot + self._lanes, _UNREPORTED.format(self._wrap(slot)), True)
            if request is not None:
                self._due = slot + 1
                self._session.send(request)

    def _hand(self, slot: int) -> Decision:
        health = self.health
        wrapped = self._wrap(slot)
        order = None if slot < self._due or slot in self._held else self._labels.hand(slot)
        decoded, dropped = self._labels.take_settled()
        if order is not None:
            self._latest = order
            health.decisions += 1
            if health.cause is not None:
                health.recover()
            return replace(order, slot=wrapped, decoded=decoded, dropped=dropped)
        health.fallbacks += 1
        if self._first is not None and slot >= self._first + self._lanes:
            health.fail(health.cause or _LATE)
        return _Fallback(
            slot=wrapped,
            a_s=0,
            label=0,
            retransmission=False,
            rate=0.0,
            keep=None,
            idle_reason="fallback",
            decoded=decoded,
            dropped=dropped,
            state=self._latest.state,
            waiting=self._latest.waiting,
            nu=self._latest.nu,
            r_s=self._latest.r_s,
        )

    def _wrap(self, slot: int) -> int:
        return slot if self._modulus is None else slot % self._modulus

    def _unwrap(self, slot: Any) -> int:
        """On a circle, the nearer way round wins."""
        limit = self._modulus or 2**53 + 1
        modulus = self._modulus
        if not (hasattr(slot, "real") and 0 <= slot < limit and slot == int(slot)):
            raise MalformedError(f"slot: must be a whole number from 0 to {limit - 1}")
        if modulus is None or self._first is None:
            return int(slot)
        expected = self._newest + 1
        return expected + (int(slot) - expected + modulus // 2) % modulus - modulus // 2
