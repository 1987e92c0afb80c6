"""Turns the stored rows into links at a start. In doubt, a link is silenced."""

import logging

from controller.link import Link
from controller.storage import journal
from controller.storage.records import Row
from controller.storage.store import MAX_UNSAVED, Store
from controller.wire.settings import LinkConfig

_BEYOND_ANY_LABEL = 10**12

log = logging.getLogger("chaindec")


def recover(name: str, row: Row, store: Store) -> Link:
    try:
        link = journal.restore(row)
    except ValueError as error:
        log.error("link %s cannot be read, and is set aside: %s", name, error)
        store.is_damaged = True
        return _stand_in(row)
    if store.lost_changes:
        last_label = link.core.overview().last_label + MAX_UNSAVED
        dropped = link.resync(last_label=last_label)
        link.core.assume_the_worst()
        log.warning(
            "link %s drops its %d open packets, and goes on from label %d with %s",
            name,
            len(dropped),
            last_label + 1,
            row.settings,
        )
    return link


def silence_if_in_doubt(name: str, link: Link, store: Store) -> None:
    if store.doubt:
        link.core.silence(f"The state file may have lost a change of yours: {store.doubt}.")
    overview = link.core.overview()
    if overview.silenced:
        cause = overview.silence_cause or ""
        log.warning("link %s is silenced, and stays so until that is lifted. %s", name, cause)


def _stand_in(row: Row) -> Link:
    try:
        link = Link(LinkConfig.model_validate_json(row.settings))
    except ValueError:
        link = Link()
    link.resync(last_label=_BEYOND_ANY_LABEL)
    link.core.silence("Its stored state could not be read, so it starts anew.")
    return link
