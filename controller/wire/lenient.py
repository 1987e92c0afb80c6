"""Numbers as JSON encoders really write them: 3.0 for 3, and true or 1 for either."""

from pydantic import BeforeValidator


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _bit(value: object) -> object:
    return int(value) if isinstance(value, bool) else _whole(value)


def _flag(value: object) -> object:
    return bool(value) if value in (0, 1) else value


WHOLE, BIT, FLAG = map(BeforeValidator, (_whole, _bit, _flag))
