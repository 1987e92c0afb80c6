"""Finds the code that a command line names as MODULE:FACTORY."""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from controller.core.errors import MalformedError
from controller.policy import Policy, is_from_a_signal

PolicyFactory = Callable[[], Policy]


def load(flag: str, name: str, form: str) -> Any:
    """The module may be in the present folder. `form` tells what the flag takes."""
    module, _, attribute = name.partition(":")
    if not module or not attribute or module.endswith(".py"):
        raise MalformedError(f"{flag} takes {form}")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        return resolve_name(name)
    except Exception as error:
        raise MalformedError(f"{flag} {name} cannot be loaded: {error!r}") from None


def load_factory(given: str | PolicyFactory) -> PolicyFactory:
    """Each call of the result makes one policy, or says why it cannot."""
    form = "MODULE:FACTORY, such as mine:make for make() in mine.py"
    factory = load("--policy", given, form) if isinstance(given, str) else given
    name = given if isinstance(given, str) else getattr(given, "__name__", repr(given))

    def make() -> Policy:
        try:
            policy: Policy = factory()
        except (Exception, SystemExit) as error:
            if is_from_a_signal(error):
                raise
            raise MalformedError(
                f"{name}() failed with {error!a}; it must take no arguments, and return the policy"
            ) from None
        if not callable(policy):
            raise MalformedError(f"{name}() must return a function of a View")
        return policy

    if not callable(factory):
        raise MalformedError(f"--policy {name} is not a function or a class")
    return make
