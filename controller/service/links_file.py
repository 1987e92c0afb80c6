"""The operator's links.toml: settings that outlive any state file."""

import json
import logging
from pathlib import Path

from controller.core.errors import MalformedError
from controller.link import Link
from controller.wire.parsing import parse
from controller.wire.settings import LinkConfig, check_name, describe_changes, settings_of
from controller.wire.toml_file import read_toml

_WINDOW_LIMITS = ("max_pu_drops", "pu_floor", "max_duty")
# Whether the higher of two values is the safer for the PU. A limit that is not set is the loosest.
_IS_HIGHER_SAFER = {
    "max_pu_loss": False,
    "max_pu_failures": False,
    "max_pu_drops": False,
    "pu_floor": True,
    "max_duty": False,
    "window_s": False,
    "pu_recovery_s": True,
}

log = logging.getLogger("chaindec")


def read_links_file(path: Path) -> dict[str, LinkConfig]:
    """Every link's settings, or an error that names the file, the link and the field."""
    document = read_toml(path)
    tables = document.pop("links", None)
    if document or not tables or not isinstance(tables, dict):
        found = f"has {next(iter(document))!r} outside a link" if document else "names no link"
        raise MalformedError(f"{path} {found}; settings go under a line such as [links.default]")
    links = {}
    for name, table in tables.items():
        try:
            check_name(name)
            if not isinstance(table, dict):
                raise MalformedError("settings go under a line such as [links.default]")
            links[name] = parse(LinkConfig, json.dumps(table, default=str).encode())
        except MalformedError as error:
            raise MalformedError(f"{path}, link {name!r}: {error}") from None
    return links


def fingerprint(table: LinkConfig) -> str:
    """Only of what the operator wrote, so that a later release's defaults do not change it."""
    return json.dumps(table.model_dump(exclude_unset=True), sort_keys=True)


def settings_at_start(name: str, table: LinkConfig, link: Link) -> LinkConfig:
    """The table's. But unless it has changed, whatever protects the PU better has to stay."""
    # A release before format 6 did not store the table, so in doubt it has not changed.
    if link.table is not None and link.table != fingerprint(table):
        return table
    filed = table.model_dump()
    running = link.config.model_dump()
    kept = [key for key in _IS_HIGHER_SAFER if _is_safer(key, running[key], filed[key])]
    if any(key in kept for key in _WINDOW_LIMITS):
        kept.append("window_s")
    needed = {"arq_deadline": "max_pu_drops" in kept, "pu_rate": "pu_floor" in kept, "turn": True}
    kept += [key for key, is_needed in needed.items() if is_needed and filed[key] is None]
    if settings_of(table).is_as_published and not link.core.settings().is_as_published:
        kept += ["learner", "pu_min_throughput"]
    merged = filed | {key: running[key] for key in kept}
    if merged != filed:
        changes = describe_changes(filed, merged)
        log.warning("link %s keeps what was tightened since its table applied: %s", name, changes)
    try:
        return parse(LinkConfig, json.dumps(merged).encode())
    except MalformedError as error:
        raise MalformedError(
            f"link {name!r}: its table does not fit what was tightened since, so edit it: {error}"
        ) from None


def _is_safer(key: str, running: float | None, filed: float | None) -> bool:
    if running is None or filed is None:
        return running is not None
    return running > filed if _IS_HIGHER_SAFER[key] else running < filed
