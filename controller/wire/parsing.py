"""Bytes from the wire into messages, with errors that name the field and never echo a value."""

import re
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from controller.core.errors import MalformedError
from controller.wire.printable import printable

MAX_MESSAGE_BYTES = 65_536
_MAX_PROBLEMS = 5
_MAX_NAME_CHARS = 80
_PRINTF_SNR = re.compile(rb'(snr(?:_db)?"\s*:\s*)[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?)', re.I)

Message = TypeVar("Message", bound=BaseModel)


def parse(model: type[Message], data: bytes) -> Message:
    try:
        return model.model_validate_json(_PRINTF_SNR.sub(rb"\1null", data), strict=True)
    except ValidationError as error:
        raise MalformedError(explain(error)) from None


def explain(error: ValidationError) -> str:
    """One line, such as "y_s: Input should be less than or equal to 7"."""
    problems = []
    for problem in error.errors(include_url=False, include_input=False)[:_MAX_PROBLEMS]:
        name = printable(".".join(map(str, problem["loc"]))[:_MAX_NAME_CHARS])
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            message = "no such field"
        problems.append(f"{name}: {message}" if name else message)
    return "; ".join(problems)
