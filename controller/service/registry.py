"""The named links. A change is stored before anyone hears of it, or else undone."""

import logging
import re
import time
from dataclasses import dataclass, field

import msgspec

from controller.config import LinkConfig
from controller.decision import Decision
from controller.errors import (
    ConflictError,
    ControllerError,
    MalformedError,
    StorageError,
    UnknownLinkError,
)
from controller.link import Link, LinkState
from controller.report import Report, Resync
from controller.service.storage.database import Row
from controller.service.storage.migration import read
from controller.service.storage.store import MAX_UNSAVED, Store
from controller.service.watch.history import History
from controller.service.watch.refusals import Refusals

DEFAULT_LINK = "default"
MAX_LINKS = 4096
# Nothing in a name needs escaping in a URL, a log line or a Prometheus label.
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(LinkState).decode
log = logging.getLogger("chaindec")


@dataclass(slots=True)
class Entry:
    link: Link
    stored: bytes
    history: History = field(default_factory=History)
    retries: int = 0
    refusals: Refusals = field(default_factory=Refusals)


class Registry:
    """No method awaits, so each runs to its end before another starts."""

    def __init__(self, store: Store, configured: dict[str, LinkConfig] | None = None) -> None:
        self.store = store
        self.entries: dict[str, Entry] = {}
        self.strays = Refusals()  # of reports that name no link of ours
        for name, row in list(store.rows.items()):
            try:
                link = Link.resume(LinkConfig.model_validate_json(row.settings), read(row.state))
            except ValueError:
                raise store.unusable(f"is corrupt (link {name!r} cannot be read)") from None
            if store.lost_changes:
                dropped = link.resync(last_label=link.state.last_label + MAX_UNSAVED)
                log.warning(
                    "link %s drops its %d open packets, and goes on from label %d with %s",
                    *(name, len(dropped), link.state.last_label + 1, row.settings),
                )
            self._replace(name, link)
        for name, config in (configured or {}).items():
            try:
                self.put(name, config)
            except ConflictError:  # the file is the operator's word, so the chains give way
                if name in self.entries:
                    log.info("link %s resynced, for its new settings", name)
                    self.entries[name].link.resync()
                    self._replace(name, self.entries[name].link)
                self.put(name, config)
        if DEFAULT_LINK not in self.entries:
            self.put(DEFAULT_LINK, LinkConfig())

    def get(self, name: str) -> Entry:
        entry = self.entries.get(name)
        if entry is None:
            check_name(name)
            raise UnknownLinkError(f"no link is named {name}; PUT /v1/links/{name} creates it")
        return entry

    def step(self, name: str, report: Report) -> Decision:
        entry = self.get(name)
        link, history = entry.link, entry.history
        previous = link.state.last_decision
        decision = link.step(report)
        if decision is previous:
            entry.retries += 1
            return decision
        self._save(name, entry)
        history.note_slot(link, report.y_p, decision)
        if (now := time.monotonic()) >= history.due:
            history.record(link, now)
            entry.refusals.note_success(f"link {name}")
        return decision

    def note_refusal(self, name: str, error: ControllerError) -> None:
        """For the transports to call, since a report may fail before it gets here."""
        if entry := self.entries.get(name):
            entry.refusals.add(f"link {name}", str(error))
        else:
            self.strays.add("the server", str(error))

    def put(self, name: str, config: LinkConfig) -> bool:
        """Create the link or change its settings, and say whether it is new."""
        check_name(name)
        entry = self.entries.get(name)
        if entry is not None:
            link = _restore(entry.link.config, entry.stored)
            link.reconfigure(config)
        elif len(self.entries) < MAX_LINKS or name == DEFAULT_LINK:
            link = Link(config)
        else:
            raise ConflictError(f"there are {MAX_LINKS} links, which is the limit; delete one")
        self._replace(name, link)
        change = "created" if entry is None else "changed"
        log.info("link %s %s: %s", name, change, config.model_dump_json(exclude_defaults=True))
        return entry is None

    def resync(self, name: str, request: Resync | None = None) -> list[int]:
        entry, request = self.get(name), request or Resync()
        if request.last_label > entry.link.state.last_label:
            log.warning(
                "link %s is behind its radio, so its state was wiped or rolled back. "
                "Check its settings: max_pu_loss is now %g",
                name,
                entry.link.config.max_pu_loss,
            )
        dropped = entry.link.resync(request.session, request.last_label)
        self._save(name, entry)
        log.info("link %s resynced, dropping %d packets", name, len(dropped))
        return dropped

    def delete(self, name: str) -> None:
        self.get(name)
        self.store.put(name, None)
        del self.entries[name]
        log.info("link %s deleted", name)

    def _replace(self, name: str, link: Link) -> None:
        state = _encode(link.state)
        # Defaults are written out too, so that a later release's cannot change this link.
        self.store.put(name, Row(link.config.model_dump_json(exclude_none=True), state))
        entry = self.entries.setdefault(name, Entry(link, state))
        entry.link, entry.stored = link, state

    def _save(self, name: str, entry: Entry) -> None:
        state = _encode(entry.link.state)
        try:
            self.store.update(name, state)
        except StorageError:
            entry.link = _restore(entry.link.config, entry.stored)
            raise
        entry.stored = state


def _restore(config: LinkConfig, state: bytes) -> Link:
    return Link.resume(config, _decode(state))


def check_name(name: str) -> None:
    if not re.fullmatch(NAME_PATTERN, name):
        raise MalformedError(
            "link: a name is 1 to 64 ASCII letters, digits, '_', '.' or '-', "
            "and starts with a letter or digit"
        )
