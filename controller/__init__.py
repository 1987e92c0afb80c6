"""Spectrum sharing with a legacy ARQ user by chain decoding.

The names in `__all__`, and `controller.client`, are the public Python interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from controller.extensions import prefer_compiled

if TYPE_CHECKING:
    from controller.core.decision import Decision
    from controller.core.errors import ConflictError, ControllerError
    from controller.core.view import View
    from controller.link import Link
    from controller.policy import Policy
    from controller.wire.report import Report
    from controller.wire.settings import LinkConfig

__all__ = [
    "ConflictError",
    "ControllerError",
    "Decision",
    "Link",
    "LinkConfig",
    "Policy",
    "Report",
    "View",
]

_HOMES = {
    "ConflictError": "core.errors",
    "ControllerError": "core.errors",
    "Decision": "core.decision",
    "Link": "link",
    "LinkConfig": "wire.settings",
    "Policy": "policy",
    "Report": "wire.report",
    "View": "core.view",
}

prefer_compiled()


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `controller.client` runs on a Python with nothing
    # installed, such as the system one that GNU Radio uses.
    if name not in _HOMES:
        raise AttributeError(f"module 'controller' has no attribute {name!r}")
    return getattr(import_module(f"controller.{_HOMES[name]}"), name)
