"""Finds the code that a command line names as MODULE:FACTORY."""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

from controller.errors import MalformedError
from controller.learners.custom import Policy

PolicyFactory = Callable[[], Policy]


def load_factory(name: str) -> PolicyFactory:
    """The module may be in the present folder. Each call of the result makes one policy."""
    module, _, attribute = name.partition(":")
    if not module or not attribute or module.endswith(".py"):
        raise MalformedError(
            "--policy takes MODULE:FACTORY, such as mine:make for make() in mine.py"
        )
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        factory = resolve_name(name)
    except Exception as error:
        raise MalformedError(f"--policy {name} cannot be loaded: {error!r}") from None

    def make() -> Policy:
        try:
            policy: Policy = factory()
        except (Exception, SystemExit) as error:
            raise MalformedError(
                f"{name}() failed with {error!r}; it must take no arguments, and return the policy"
            ) from None
        if not callable(policy):
            raise MalformedError(f"{name}() must return a function of a View")
        return policy

    if not callable(factory):
        raise MalformedError(f"--policy {name} is not a function or a class")
    return make
