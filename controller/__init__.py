"""Spectrum sharing with a legacy ARQ user by chain decoding.

The names in `__all__`, and `controller.client`, are the public Python interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.config import LinkConfig
    from controller.decision import Decision
    from controller.errors import ConflictError, ControllerError
    from controller.learners.custom import Policy, View
    from controller.link import Link
    from controller.report import Report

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
    "ConflictError": "errors",
    "ControllerError": "errors",
    "Decision": "decision",
    "Link": "link",
    "LinkConfig": "config",
    "Policy": "learners.custom",
    "Report": "report",
    "View": "learners.custom",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `controller.client` runs on a Python with nothing
    # installed, such as the system one that GNU Radio uses.
    if name not in _HOMES:
        raise AttributeError(f"module 'controller' has no attribute {name!r}")
    return getattr(import_module(f"controller.{_HOMES[name]}"), name)
