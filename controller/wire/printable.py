"""Text from a report or a trace must not steer a terminal, nor forge a line of a log."""

import logging


def printable(text: str) -> str:
    r"""
    >>> print(printable("ν\x1b[2J\n"))
    ν\x1b[2J\n
    """
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


class _PrintableFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        """A traceback keeps its lines, but none can pass for a message of its own."""
        return "\n  ".join(map(printable, super().format(record).split("\n")))


def log_to_stderr(layout: str, time_layout: str | None = None) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter(layout, time_layout))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
