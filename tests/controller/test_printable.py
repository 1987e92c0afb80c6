import subprocess
import sys

from tests.helpers import called

LOGGING = r"""
import logging
from controller.wire.printable import log_to_stderr
log_to_stderr("%(levelname)s %(message)s")
try:
    raise ValueError("\x1b[2J\nINFO forged")
except ValueError as error:
    logging.exception("a policy said %s", error)
"""


def test_neither_a_message_nor_a_traceback_steers_the_terminal_or_forges_a_line():
    log = subprocess.run([sys.executable, "-c", LOGGING], capture_output=True, text=True).stderr
    first, *others = log.splitlines()
    assert first == r"ERROR a policy said \x1b[2J\nINFO forged" and "Traceback" in others[0]
    assert all(line.startswith("  ") and line.isprintable() for line in others)


def test_nor_does_an_error(tmp_path):
    done = called("controller", "audit", tmp_path / "\x1b[2J")
    assert done.returncode == 2 and r"\x1b[2J is not a folder" in done.stderr
