"""The operator's links.toml: settings that outlive any state file."""

import json
import sys
from pathlib import Path
from typing import Any

from controller.config import LinkConfig
from controller.errors import MalformedError
from controller.service.registry import check_name
from controller.service.transport.parsing import parse

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES = 4 << 20


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES >> 20} MB")
        # As Windows editors save it, too. Only comments can hold anything but ASCII.
        text = data.decode(json.detect_encoding(data), "replace")
        return tomllib.loads("\n".join(text.rstrip("\x1a").splitlines()))
    except OSError as error:
        raise MalformedError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise MalformedError(f"{path} is not valid TOML: {error}") from None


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
