"""Loads the modules that mypyc has compiled, but only if they were made from today's source.

The extensions lie apart from the source, in a folder named by a hash of it. After an edit there
is no such folder, so the plain files run. They also run if CHAINDEC_PLAIN is set.
"""

import os
import sys
from collections.abc import Sequence
from hashlib import sha256
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parent.parent
BUILDS = ROOT / "controller/_compiled"
SUFFIX = EXTENSION_SUFFIXES[0]  # it names the interpreter and the platform

_PACKAGES = ("controller/core", "sim_client/world")
# The rest of a slot's way through the server, and through the simulator.
_MODULES = (
    "controller/service/registry",
    "controller/service/transport/latency",
    "controller/service/transport/peers",
    "controller/service/transport/unix_socket",
    "controller/service/watch/history",
    "controller/service/watch/neighbours",
    "controller/service/watch/vitals",
    "controller/storage/journal",
    "controller/storage/live_file",
    "controller/storage/store",
    "controller/wire/tdd",
)
_LEFT_PLAIN = {
    # Users make, subclass or inspect these, and a compiled class would be too strict for that.
    "controller/core/decision",
    "controller/core/errors",
    "controller/core/view",
    "sim_client/world/legacy_user",
    "sim_client/world/kinds",
    "sim_client/world/adapting",
    "sim_client/world/pausing",
    "sim_client/world/remembering",
    # These run once, or spend their time in NumPy.
    "sim_client/world/channel",
    "sim_client/world/fading",
    "sim_client/world/flaws",
}


def _sources() -> list[str]:
    found = (path for package in _PACKAGES for path in (ROOT / package).rglob("[a-z_]*.py"))
    in_packages = sorted(path.relative_to(ROOT).as_posix() for path in found)
    return in_packages + [f"{module}.py" for module in _MODULES]


def sources_to_compile() -> list[str]:
    return [
        source
        for source in _sources()
        if source.removesuffix(".py") not in _LEFT_PLAIN and not source.endswith("__init__.py")
    ]


def build_folder() -> Path:
    """For the source as it is now, and for this interpreter."""
    digest = sha256(SUFFIX.encode())
    for source in _sources():
        digest.update(source.encode() + (ROOT / source).read_bytes())
    return BUILDS / digest.hexdigest()[:16]


class _Finder:
    def __init__(self, folder: Path) -> None:
        self._files = {
            ".".join(path.relative_to(folder).parts).removesuffix(SUFFIX): path
            for path in folder.rglob(f"*{SUFFIX}")
        }

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return spec_from_file_location(name, self._files[name]) if name in self._files else None


def prefer_compiled() -> None:
    if BUILDS.is_dir() and not os.environ.get("CHAINDEC_PLAIN"):
        sys.meta_path.insert(0, _Finder(build_folder()))
