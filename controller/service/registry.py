"""The named links. A change is stored before anyone hears of it."""

import logging
import time
from collections.abc import Callable
from typing import Final

from controller.core.decision import Decision
from controller.core.errors import (
    ConflictError,
    ControllerError,
    StorageError,
    UnknownLinkError,
    UnorderedError,
)
from controller.core.report import slot_report
from controller.link import Link
from controller.loading import PolicyFactory
from controller.policy import Adviser
from controller.service.links_file import fingerprint, settings_at_start
from controller.service.policies import ServedAdviser
from controller.service.recovery import recover, silence_if_in_doubt
from controller.service.watch.history import History, Point
from controller.service.watch.neighbours import MEMORY_SLOTS, Ear, Fingerprints, take_turns
from controller.service.watch.refusals import Refusals
from controller.service.watch.vitals import RARE_SPAN, Vitals
from controller.storage import journal
from controller.storage.store import Store
from controller.trace.tracer import Tracer
from controller.wire.report import Report, Resync
from controller.wire.settings import LinkConfig, check_name, describe_changes

DEFAULT_LINK: Final = "default"
MAX_LINKS: Final = 4096
SILENT_S: Final = 3.0
SILENT_SLOTS: Final = 3
BY_HAND: Final = 4  # so few reports may be someone trying it, who gets longer
LONGEST_WAIT_S: Final = 30.0

_LINES_PER_SNAPSHOT: Final = 250  # which bounds what a start has to replay
_BYTES_PER_LINE: Final = 200  # a state with many phones takes long to store, so it gets more lines
_SLOTS_PER_LOOK: Final = 100  # at the links that hear the same PU

log = logging.getLogger("chaindec")


class Entry:
    def __init__(self, link: Link, ear: Ear) -> None:
        overview = link.core.overview()
        self.link = link
        self.history = History()
        self.vitals = Vitals(overview)
        self.ear = ear
        self.unordered = Refusals()
        self.refusals = Refusals()
        self.retries = 0
        self.silences = 0
        self.adviser: Adviser | None = None  # once its learner has been custom
        self.lines = 0  # stored since its snapshot
        self.most_lines = _LINES_PER_SNAPSHOT
        # Metrics count from here, so that a restored backup cannot make them step back.
        self.first_totals = overview.totals
        self.first_pu_counts = overview.pu

    @property
    def patience_s(self) -> float:
        """How long its radio may go without a report."""
        seconds = SILENT_S if self.link.core.slots() > BY_HAND else LONGEST_WAIT_S
        return max(seconds, SILENT_SLOTS * self.link.config.slot_ms / 1000.0)

    @property
    def is_radio_silent(self) -> bool:
        return self.link.core.slots() > 0 and time.monotonic() - self.history.due > self.patience_s


class Registry:
    """A slot never awaits, so it runs to its end before anything else starts.

    A change of settings is tried on a copy and written while the slots go on, and only then made.
    """

    def __init__(
        self,
        store: Store,
        configured: dict[str, LinkConfig] | None = None,
        tracer: Tracer | None = None,
        make_policy: PolicyFactory | None = None,
    ) -> None:
        self.store = store
        self.tracer = tracer
        self._make_policy = make_policy
        self.entries: dict[str, Entry] = {}
        self.stirred: set[str] = set()  # links whose status may have changed
        self.strays = Refusals()  # of reports that name no link of ours
        self._fingerprints = Fingerprints()
        for name, row in list(store.rows.items()):
            link = recover(name, row, store)
            silence_if_in_doubt(name, link, store)
            if link.table is None and name not in (configured or {}):
                link.table = ""
            self._install(name, link)
        for name, table in (configured or {}).items():
            entry = self.entries.get(name)
            config = settings_at_start(name, table, entry.link) if entry else table
            try:
                link = self._configured(name, config)
            except ConflictError:  # the file is the operator's word, so the chains give way
                if name in self.entries:
                    log.info("link %s is resynced, for its new settings", name)
                    self.resync(name)
                link = self._configured(name, config)
            if name not in self.entries:
                silence_if_in_doubt(name, link, store)
            link.table = fingerprint(table)
            self._announce(name, link)
        for name, entry in self.entries.items():
            if tracer and tracer.folder.was_left_open(name):  # its totals bound what a kill lost
                tracer.prepare(name, entry.link)
        if DEFAULT_LINK not in self.entries:
            silence_if_in_doubt(DEFAULT_LINK, link := Link(), store)
            self._announce(DEFAULT_LINK, link)

    def get(self, name: str) -> Entry:
        entry = self.entries.get(name)
        if entry is None:
            check_name(name)
            raise UnknownLinkError(f"no link is named {name}; PUT /v1/links/{name} creates it")
        return entry

    def step(self, name: str, checked: Report) -> Decision:
        report = slot_report(checked)
        entry = self.get(name)
        store = self.store
        link = entry.link
        core = link.core
        history = entry.history
        vitals = entry.vitals
        store.check_backlog()
        if self.tracer:
            self.tracer.prepare(name, link)
        slots = core.slots()
        try:
            decision = core.step(report, link.adviser.ask)
        except UnorderedError as error:
            entry.unordered.add(f"link {name}", str(error))
            if self.tracer:
                self.tracer.event(name, "unordered")
            self._install(name, link)
            raise
        if core.slots() == slots:
            entry.retries += 1
            return decision
        entry.lines += 1
        receipt = core.receipt()
        line = journal.line(report, decision, receipt)
        if entry.lines > entry.most_lines or not store.extend(name, line):
            self._install(name, entry.link)
        if self.tracer:
            self.tracer.slot(name, link, report, decision)
        if history.keeps_strip:
            history.note_slot(receipt, report.y_p, decision)
        if entry.adviser is not None:
            vitals.policy_failures = entry.adviser.failures
        vitals.note_decision(core, decision)
        entry.ear.note_report(report, slot=receipt.unwrapped_slot, number=receipt.slot)
        if entry.ear.reports % _SLOTS_PER_LOOK == 0:
            self._give_way(name, entry)
        if (now := time.monotonic()) >= history.due:
            history.record(Point.of(core, link.config.max_pu_loss), now)
            self.stirred.add(name)
            entry.refusals.note_success(f"link {name}")
        return decision

    def rivals(self, name: str) -> list[str]:
        """The links that would send beside this one's PU, without taking turns with it."""
        settings = self.entries[name].link.core.settings()
        found = []
        for other_name, agrees_on_slots in self.entries[name].ear.neighbours().items():
            other = self.entries.get(other_name)
            if other is None or other.is_radio_silent or other.link.core.is_silenced():
                continue
            if not (agrees_on_slots and take_turns(settings, other.link.core.settings())):
                found.append(other_name)
        return sorted(found)

    def note_refusal(self, name: str, error: ControllerError) -> None:
        """For the transports to call, since a report may fail before it gets here."""
        if entry := self.entries.get(name):
            entry.refusals.add(f"link {name}", str(error))
            self.stirred.add(name)
            if not isinstance(error, UnorderedError):  # that has a line of its own
                self.trace(name, "refused", cause=str(error))
        else:
            self.strays.add("the server", str(error))

    def resync(self, name: str, request: Resync | None = None) -> list[int]:
        entry = self.get(name)
        request = request or Resync()
        self.store.check_backlog()
        if request.last_label > entry.link.core.overview().last_label:
            log.warning(
                "link %s is behind its radio, so its state was wiped or rolled back. "
                "Check its settings: max_pu_loss is now %g",
                name,
                entry.link.config.max_pu_loss,
            )
        self.trace(name, "resync", session=request.session, last_label=request.last_label)
        dropped = entry.link.resync(request.session, request.last_label)
        self._install(name, entry.link)
        entry.vitals.note_resync(name, len(dropped))
        return dropped

    async def put(self, name: str, settings: Callable[[], LinkConfig]) -> bool:
        """Create the link or change its settings, and say whether it is new.

        `settings` is called once it is this change's turn, so that two PATCHes both count.
        """
        async with self.store.turn():
            config = settings()
            is_new = name not in self.entries
            link = self._configured(name, config)
            await self.store.save({name: journal.snapshot(link)})
            try:
                self._announce(name, link if is_new else self._configured(name, config))
            except ConflictError:  # with a slot that came meanwhile
                self._install(name, self.entries[name].link)
                await self.store.save({})
                raise
        return is_new

    async def delete(self, name: str) -> None:
        async with self.store.turn():
            self.get(name)
            await self.store.save({name: None})
            self.store.update(name, None)
            self.trace(name, "deleted")
            if self.tracer:
                self.tracer.end_file(name)
            del self.entries[name]
        log.info("link %s deleted", name)

    async def silence(self, name: str) -> None:
        """It takes effect first, whatever the disk then does."""
        entry = self.get(name)
        self.trace(name, "silence", silenced=True)
        entry.link.core.silence()
        entry.lines = entry.most_lines
        entry.silences += 1
        log.warning("link %s silenced", name)
        try:
            self._install(name, entry.link)
            async with self.store.turn():
                await self.store.save({})
        except StorageError as error:
            raise StorageError(
                f"the link is silenced, but a restart may lift that: {error}"
            ) from None

    async def lift_silence(self, name: str) -> None:
        async with self.store.turn():
            entry = self.get(name)
            silences = entry.silences
            await self.store.save({name: journal.snapshot(_lifted(entry.link))})
            if entry.silences != silences:
                raise ConflictError("the link was silenced again meanwhile")
            self.trace(name, "silence", silenced=False)
            self._install(name, _lifted(entry.link))
        log.warning("link %s may send again", name)

    def trace(self, name: str, event: str, **fields: object) -> None:
        """Just before the link changes."""
        if self.tracer:
            self.tracer.prepare(name, self.entries[name].link)
            self.tracer.event(name, event, **fields)

    def take_snapshots(self) -> None:
        """Before a clean stop, so that the next start has nothing to replay."""
        for name, entry in self.entries.items():
            if entry.lines:
                self._install(name, entry.link)

    def _give_way(self, name: str, entry: Entry) -> None:
        """Of rivals, only the one that was created first may send."""
        core = entry.link.core
        rivals = [
            each for each in self.rivals(name) if not self.entries[each].link.core.shares_pu()
        ]
        must_yield = False
        if rivals:
            names = list(self.entries)
            must_yield = min(map(names.index, rivals)) < names.index(name)
        elif entry.ear.reports < MEMORY_SLOTS and not entry.ear.neighbours():
            must_yield = core.shares_pu()  # as before a restart, until it has heard enough
        if must_yield != core.shares_pu():
            self.trace(name, "shared_pu", held=must_yield)
            core.share_pu(must_yield)
            self._install(name, entry.link)
            if must_yield and self._has_sent_lately(name):
                for rival in filter(self._has_sent_lately, rivals):
                    self.trace(name, "both_sent", other=rival)
                    self.trace(rival, "both_sent", other=name)

    def _has_sent_lately(self, name: str) -> bool:
        entry = self.entries[name]
        return entry.vitals.recent(entry.link.core.overview(), RARE_SPAN).sent > 0

    def _configured(self, name: str, config: LinkConfig) -> Link:
        """A copy of the link with these settings, or a new one."""
        check_name(name)
        if entry := self.entries.get(name):
            link = _copy(entry.link)
            link.reconfigure(config)
            return link
        if len(self.entries) >= MAX_LINKS and name != DEFAULT_LINK:
            raise ConflictError(f"there are {MAX_LINKS} links, which is the limit; delete one")
        return Link(config)

    def _announce(self, name: str, link: Link) -> None:
        old = self.entries[name].link if name in self.entries else None
        if old is None:
            log.info(
                "link %s created: %s", name, link.config.model_dump_json(exclude_defaults=True)
            )
        elif changes := describe_changes(old.config.model_dump(), link.config.model_dump()):
            log.info("link %s changed: %s", name, changes)
        if self.tracer and (old is None or old.config != link.config):
            self.tracer.prepare(name, old or link)
            self.tracer.settings(name, old.config if old else None, link.config)
        self._install(name, link)

    def _install(self, name: str, link: Link) -> None:
        row = journal.snapshot(link)
        self.store.update(name, row)
        if name not in self.entries:
            self.entries[name] = Entry(link, Ear(name, self._fingerprints))
        entry = self.entries[name]
        entry.link = link
        entry.lines = 0
        entry.most_lines = max(_LINES_PER_SNAPSHOT, len(row.state) // _BYTES_PER_LINE)
        self._advise(name, entry)
        self.stirred.add(name)

    def _advise(self, name: str, entry: Entry) -> None:
        """A link keeps its one policy through all copies of it."""
        if entry.adviser is None and entry.link.config.learner == "custom":
            entry.adviser = ServedAdviser(name, self._make_policy)
        if entry.adviser is not None:
            entry.link.adviser = entry.adviser


def _copy(link: Link) -> Link:
    return journal.restore(journal.snapshot(link))


def _lifted(link: Link) -> Link:
    lifted = _copy(link)
    lifted.core.lift_silence()
    return lifted
