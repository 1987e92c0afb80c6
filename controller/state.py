"""The base of all that a link remembers."""

from msgspec import Struct


class State(Struct, gc=False):
    """A tree without cycles needs no garbage collector, and sets its fields twice as fast."""
