"""Reads TOML as people really save it."""

import sys
from pathlib import Path
from typing import Any

from controller.core.errors import MalformedError
from controller.wire.text import decoded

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
        return tomllib.loads("\n".join(decoded(data).rstrip("\x1a").splitlines()))
    except OSError as error:
        raise MalformedError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise MalformedError(f"{path} is not valid TOML: {error}") from None
