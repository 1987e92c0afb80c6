"""The operator's links.toml: settings that outlive any state file."""

import json
from pathlib import Path

from controller.config import LinkConfig
from controller.errors import MalformedError
from controller.reading.parsing import parse
from controller.reading.toml_file import read_toml
from controller.service.registry import check_name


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
