"""Bytes into text, as Windows editors and spreadsheets save it too."""

import codecs
import io
import json


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """Else a spreadsheet's dashes would cost a log its negative numbers."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("code page", _as_code_page)


def decoded(data: bytes, errors: str = "code page") -> str:
    return data.decode(json.detect_encoding(data), errors)


def as_text(file: io.BufferedReader) -> io.TextIOWrapper:
    return io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), "code page")
