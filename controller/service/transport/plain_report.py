"""A quick way to read a report with nothing to correct or explain. It saves a tenth of a slot.

Its type is made from the JSON schema of `Report`. A property test keeps the two alike.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, Union, cast

import msgspec
from msgspec import UNSET, Meta
from pydantic import BaseModel

_Parsed = TypeVar("_Parsed")
_Schema = dict[str, Any]
_SCALARS = {"null": type(None), "boolean": bool, "string": str, "integer": int, "number": float}


def _type_of(schema: _Schema, definitions: _Schema) -> Any:
    if "$ref" in schema:
        return _struct_of(definitions[schema["$ref"].rpartition("/")[2]], definitions, UNSET)
    if "anyOf" in schema:
        return Union[tuple(_type_of(each, definitions) for each in schema["anyOf"])]  # noqa: UP007
    if schema["type"] == "string" and "enum" in schema:
        return Literal[tuple(schema["enum"])]
    if schema["type"] == "array":
        item = _type_of(schema["items"], definitions)
        return Annotated[list[item], Meta(max_length=schema["maxItems"])]  # type: ignore[valid-type]
    bounds = {"ge": "minimum", "le": "maximum", "lt": "exclusiveMaximum"}
    given = {ours: schema[theirs] for ours, theirs in bounds.items() if theirs in schema}
    return Annotated[_SCALARS[schema["type"]], Meta(**given)] if given else _SCALARS[schema["type"]]


def _struct_of(schema: _Schema, definitions: _Schema, absent: object) -> Any:
    fields: list[Any] = []
    for name, part in schema["properties"].items():
        field = (name, _type_of(part, definitions))
        fields.append(field if name in schema["required"] else (*field, absent))
    return msgspec.defstruct("Plain", fields, kw_only=True, forbid_unknown_fields=True, gc=False)


def quickly(
    model: type[BaseModel], parse_fully: Callable[[bytes], _Parsed]
) -> Callable[[bytes], _Parsed]:
    """A parser of that kind of report, which turns to `parse_fully` for what is not plain."""
    schema = model.model_json_schema()
    decode = msgspec.json.Decoder(_struct_of(schema, schema["$defs"], None)).decode

    def parse(data: bytes) -> _Parsed:
        try:
            report = decode(data)
        except (msgspec.DecodeError, UnicodeError):
            return parse_fully(data)
        if report.snr is not None and (report.snr < 0 or report.snr_db is not None):
            return parse_fully(data)
        if report.pu_snr is not None and (report.pu_snr < 0 or report.pu_snr_db is not None):
            return parse_fully(data)
        if report.grant is True:
            return parse_fully(data)
        if report.grant:  # a Report holds it as a dictionary
            report.grant = msgspec.to_builtins(report.grant)
        return cast(_Parsed, report)  # a link only reads the fields

    return parse
