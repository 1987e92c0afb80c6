"""Gives su-tx's link the settings that the modem needs, and puts them back if they change."""

import json
import logging
import threading
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException
from typing import Any

from controller.core.errors import ControllerError, UnknownLinkError
from controller.modem import RATES
from controller.radio.frame import FRAME
from controller.radio.settings import PU_TRIES, Settings
from controller.wire.settings import describe_changes

_INTERVAL_S = 5.0
_LEAST_INTERVAL_S = 0.2
_NEEDS_RESYNC = {"lanes", "harq_processes", "slot_modulus", "buffer_size"}

log = logging.getLogger("chaindec.radio")


class LinkKeeper:
    """What the link has learned, and a silence, stay. Only a start can raise its budget."""

    def __init__(self, settings: Settings, token: str | None) -> None:
        self._settings = settings
        self._url = f"{settings.controller.rstrip('/')}/v1/links/{settings.link}"
        self._headers = {"content-type": "application/json", "authorization": f"Bearer {token}"}
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self._is_wanted = threading.Event()
        self._is_stopped = threading.Event()
        self.no_reports = threading.Lock()  # su-tx holds its reports back while this is locked

    def check_soon(self) -> None:
        self._is_wanted.set()

    def stop(self) -> None:
        self._is_stopped.set()
        self._is_wanted.set()

    def keep_checking(self) -> None:
        """For a thread of its own, since an answer may take longer than a slot."""
        while not self._is_stopped.wait(_LEAST_INTERVAL_S):
            self._is_wanted.wait(_INTERVAL_S)
            self._is_wanted.clear()
            try:
                self.check(is_start=False)
            except ControllerError as error:  # the status line tells of a controller that is away
                log.debug("the link's settings cannot be checked: %s", error)

    def check(self, *, is_start: bool) -> None:
        budget = self._settings.max_pu_loss
        try:
            present = self._request("GET", "", None)["settings"]
        except UnknownLinkError:
            if not is_start:  # an operator may have deleted it, to stop the radio
                raise
            own = {} if budget is None else {"max_pu_loss": budget}
            self._request("PUT", "", self._needs(None) | own)
            return
        changes = {k: v for k, v in self._needs(present["rates"]).items() if present[k] != v}
        if budget is not None and budget != present["max_pu_loss"]:
            is_lower = budget < present["max_pu_loss"]
            if is_start or (changes and is_lower):
                changes["max_pu_loss"] = budget
            if is_start and not is_lower:
                log.warning(
                    "radio.toml RAISES THE BUDGET; leave max_pu_loss out to keep the link's"
                )
        if changes:
            self._apply(changes)
            log.warning("changed the link's %s", describe_changes(present, changes))

    def _apply(self, changes: dict[str, object]) -> None:
        """A report between the two requests would make the link refuse new lanes."""
        with self.no_reports:
            if changes.keys() & _NEEDS_RESYNC:
                self._request("POST", "/resync", {})
            self._request("PATCH", "", changes)

    def _needs(self, rates: list[float] | None) -> dict[str, object]:
        """An operator may narrow the rates."""
        return {
            "lanes": self._settings.lanes,
            "rates": rates if rates and set(rates) <= set(RATES) else list(RATES),
            "arq_deadline": PU_TRIES,
            "harq_processes": None,
            "slot_modulus": None,
            "buffer_size": None,
            "slot_ms": 1000 * FRAME / self._settings.sample_rate,
        }

    def _request(self, method: str, path: str, body: object) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self._url + path, data, self._headers, method=method)
        try:
            with self._opener.open(request, None, 10) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            kind = UnknownLinkError if error.code == 404 else ControllerError
            raise kind(f"{self._url} answered {error.code}: {error.read(300).decode()}") from None
        except (OSError, ValueError, HTTPException) as error:
            raise ControllerError(
                f"no answer from {self._url} ({error}); is `chaindec serve` running?"
            ) from None


@contextmanager
def kept_link(settings: Settings, token: str | None) -> Iterator[LinkKeeper]:
    keeper = LinkKeeper(settings, token)
    keeper.check(is_start=True)
    threading.Thread(target=keeper.keep_checking, daemon=True).start()
    try:
        yield keeper
    finally:
        keeper.stop()
