"""A client for a radio's slot loop: it answers by the deadline, whatever the controller does.

It needs only the standard library, so GNU Radio's system Python can import it.
"""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from controller.client.connection import RESYNC, connection_to
from controller.decision import Decision
from controller.errors import ControllerError

if TYPE_CHECKING:
    from controller.report import Report

__all__ = ["Client"]

# Reports held while the controller is away. It exceeds the most lanes, so that every
# transmission is among them: without decisions the radio soon has only idle slots to report.
_BACKLOG = 80
_DECISION_FIELDS = [field.name for field in fields(Decision)]


class Client:
    """Drives one link at `http://HOST:PORT` or `unix://PATH`. Use it from one thread.

    `deadline` is the longest that `step` waits, in seconds. `lanes` and `slot_modulus` must
    match the link's settings. A new client stands for a restarted radio, so it begins by
    resyncing the link.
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
        self._connection = connection_to(address, link, token)
        self._deadline, self._lanes, self._modulus = deadline, lanes, slot_modulus
        # Only the first is ever on the wire. The controller repeats its last answer on request,
        # so whenever a connection breaks, no reply is lost for good.
        self._resync = self._connection.frame(RESYNC)
        self._backlog = deque([self._resync])
        self._next_slot = 0
        # The latest decision of each lane: its slot if the radio was told to send, else None.
        self._sends: deque[int | None] = deque(maxlen=lanes)
        self._decoded: list[int] = []
        self._dropped: list[int] = []
        self._latest = Decision(0, 0, 0, False, 0.0, [], [], "unknown", 0, 0.0, 0.0, None)

    def step(self, report: "Report | Mapping[str, Any]") -> Decision:
        """Report a slot. Return the controller's decision, or one to stay idle if it is late.

        Either way `decoded` and `dropped` hold all labels settled since the last call.
        A ControllerError means a mistake that waiting will not mend: a malformed report,
        an unknown link or a wrong token.
        """
        until = time.monotonic() + self._deadline
        message = {name: value for name, value in dict(report).items() if value is not None}
        slot = message.setdefault("slot", self._next_slot)
        message.setdefault("a_s", int(slot in self._sends))
        request = self._connection.frame(message)
        self._next_slot, target = self._wrap(int(slot) + 1), self._wrap(int(slot) + self._lanes)
        if len(self._backlog) >= _BACKLOG:
            self._backlog.pop()
        self._backlog.append(request)

        answered = self._work_off_backlog(until)
        latest, decoded, dropped = self._latest, self._decoded, self._dropped
        if answered and latest.slot != target:
            raise ControllerError(
                f"the controller decided slot {latest.slot}, not {target}: "
                "give Client the link's lanes and slot_modulus"
            )
        self._decoded, self._dropped = [], []
        self._sends.append(target if answered and latest.a_s else None)
        if latest.a_s and not answered:
            latest = replace(latest, a_s=0, label=0, retransmission=False, rate=0.0, keep=None)
        return replace(latest, slot=target, decoded=decoded, dropped=dropped)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _work_off_backlog(self, until: float) -> bool:
        """Say whether the newest report got its decision in time."""
        decided = False
        while self._backlog:
            status, reply = self._connection.exchange(self._backlog[0], until)
            if status >= 500:
                return False
            if status not in (200, 409):
                # The first resync must still happen once the link exists.
                if self._backlog[0] is not self._resync:
                    self._backlog.popleft()
                error = ControllerError(reply.get("detail"))
                error.status = status
                raise error
            decided = self._backlog.popleft() is not self._resync and status == 200
            if status == 409:  # the two sides disagree on the past, so start afresh
                self._backlog.appendleft(self._resync)
            self._decoded += reply.get("decoded", ())
            self._dropped += reply.get("dropped", ())
            if decided:
                self._latest = Decision(*(reply[name] for name in _DECISION_FIELDS))
            if time.monotonic() > until:
                return False
        return decided

    def _wrap(self, slot: int) -> int:
        return slot if self._modulus is None else slot % self._modulus
