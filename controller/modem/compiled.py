"""Numba, with a cache on disk that may be missing, read-only or damaged."""

import logging
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

log = logging.getLogger("chaindec.modem")


@cache
def _sources() -> str:
    """A digest of every file that a kernel could take code or constants from."""
    package = Path(__file__).parent.parent
    files = sorted(path for name in ("modem", "radio") for path in (package / name).rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


class _ForgivingCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba checks only a kernel's own file, and an upgrade leaves its cache behind.
        return super()._index_key(sig, codegen), _sources()  # type: ignore[no-untyped-call]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception as error:  # unpickling can raise nearly anything
            log.warning("compiling anew, since Numba's cache is damaged: %r", error)
            try:
                self.flush()  # type: ignore[no-untyped-call]
            except OSError:
                self.disable()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except OSError as error:
            log.info("compiled code cannot be cached: %s", error)


def kernel(function: _Function) -> _Function:
    """Compile for the CPU at hand, whichever vector instructions it has."""
    flags = {"reassoc", "contract", "arcp", "nsz"}  # NaN must stay detectable
    dispatcher: Any = njit(fastmath=flags, error_model="numpy")(function)
    try:
        dispatcher._cache = _ForgivingCache(function)  # type: ignore[no-untyped-call]
    except RuntimeError:
        log.info("no folder is writable, so %s is compiled at every start", function.__name__)
    return cast(_Function, dispatcher)
