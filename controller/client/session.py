"""The conversation with one link: what is on the wire, and how it starts afresh.

One remedy covers every fault. Give up the open labels, resync under a new session number, and
report again the transmissions that were not answered, so that the budget is charged for them.
"""

import secrets
from collections import deque
from dataclasses import MISSING, fields
from operator import itemgetter
from typing import Any, NamedTuple

from controller.client.connection import Connection
from controller.client.health import Health
from controller.client.labels import Labels
from controller.core.decision import Decision
from controller.core.errors import ControllerError

# Beyond this many, idle slots go unreported: a controller that thaws is soon up to date.
_MAX_IN_FLIGHT = 160
_required_fields = itemgetter(*(f.name for f in fields(Decision) if f.default is MISSING))


class Request(NamedTuple):
    target: int  # the slot to be decided, on a count that never wraps
    fields: str  # as JSON
    sent: bool  # the radio transmitted


_RESYNC = Request(-1, "", False)


class Session:
    def __init__(
        self, connection: Connection, labels: Labels, health: Health, modulus: int | None
    ) -> None:
        self._connection = connection
        self._labels = labels
        self._health = health
        self._modulus = modulus
        self._number: int | None = None
        self._owed: deque[Request] = deque(maxlen=_MAX_IN_FLIGHT)
        self.in_flight: deque[Request | None] = deque()  # None belongs to an abandoned session
        self.mistake: ControllerError | None = None  # one that waiting will not mend

    def send(self, request: Request) -> None:
        if len(self.in_flight) >= _MAX_IN_FLIGHT * (2 if request.sent else 1):
            self._health.unsent_reports += 1
            return
        self._owed.append(request)
        try:
            if self._number is None:
                self._number = secrets.randbits(48)
                start = f'"session":{self._number},"last_label":{self._labels.highest}'
                self._connection.send(start, is_resync=True)
                self.in_flight.append(_RESYNC)
            while self._owed:
                self._connection.send(f'{self._owed[0].fields},"session":{self._number}')
                self.in_flight.append(self._owed.popleft())
        except OSError as error:
            self._lose_connection(error)

    def receive(self) -> None:
        try:
            for status, body in self._connection.receive():
                if (request := self.in_flight[0]) is not None:
                    self._take(request, status, body)
                self.in_flight.popleft()
        except (OSError, ValueError, KeyError, TypeError) as error:
            self._lose_connection(error)

    def close(self) -> None:
        self._abandon()
        self._connection.close()
        self.in_flight.clear()

    def _take(self, request: Request, status: int, body: dict[str, Any]) -> None:
        if status != 200:
            self._refused(request, status, str(body.get("detail")))
        elif request is _RESYNC:
            self._health.resyncs += 1
        else:
            decision = Decision(*_required_fields(body))
            decision.idle_reason = body.get("idle_reason")
            target = request.target % self._modulus if self._modulus else request.target
            if decision.slot != target:
                self.mistake = ControllerError(
                    f"the controller decided slot {decision.slot}, not {target}: "
                    "give Client the link's lanes and slot_modulus"
                )
                self._health.fail(str(self.mistake))
            elif not self._labels.accept(request.target, decision):
                self._health.fail("the controller's labels disagree with the radio's")
                self._abandon()

    def _refused(self, request: Request, status: int, detail: str) -> None:
        self._health.refused_reports += 1
        self._health.fail(detail)
        if status != 409 and status < 500:
            self.mistake = ControllerError(detail)
            self.mistake.status = status
        if status not in (413, 422) or request is _RESYNC:  # those fault only the one report
            self._abandon()

    def _lose_connection(self, error: Exception) -> None:
        self._health.fail(getattr(error, "strerror", None) or str(error))
        self.close()

    def _abandon(self) -> None:
        unanswered = [r for r in (*self.in_flight, *self._owed) if r and r is not _RESYNC]
        self._owed.clear()
        self._owed.extend(request for request in unanswered if request.sent)
        self._health.unsent_reports += len(unanswered) - len(self._owed)
        self.in_flight = deque([None] * len(self.in_flight))
        self._number = None
        self._labels.give_up()
