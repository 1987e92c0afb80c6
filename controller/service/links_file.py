"""The operator's links.toml: settings that outlive any state file."""

import json
from pathlib import Path

from controller.core.errors import MalformedError
from controller.service.registry import check_name
from controller.wire.parsing import parse
from controller.wire.settings import LinkConfig
from controller.wire.toml_file import read_toml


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
