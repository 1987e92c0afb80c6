"""Which chaindec this is."""

from importlib.metadata import version

from controller.core import link
from controller.extensions import SUFFIX

VERSION = version("chain-decoding-controller")
IS_COMPILED = link.__file__.endswith(SUFFIX)  # by the module that was really loaded


def release() -> str:
    return f"chaindec {VERSION} {'compiled' if IS_COMPILED else 'not compiled'}"
