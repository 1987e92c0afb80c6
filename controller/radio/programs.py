"""Starts one of the four programs."""

import signal
import sys
from pathlib import Path

from controller.radio import primary, secondary_rx, secondary_tx
from controller.radio.link_keeper import kept_link
from controller.radio.settings import Role, read_settings
from controller.radio.station import opened
from controller.wire.printable import log_to_stderr


def run(role: Role, config: Path, token: str | None) -> None:
    for stop in (signal.SIGTERM, signal.SIGHUP):  # unwind as on Ctrl-C, which closes the device
        signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    log_to_stderr(f"%(asctime)s {role}: %(message)s", "%X")
    settings = read_settings(config)
    if role == "su-tx":
        with kept_link(settings, token) as keeper, opened(role, settings, token) as station:
            secondary_tx.transmit(station, keeper, token, sys.stdin.fileno())
        return
    with opened(role, settings, token) as station:
        if role == "su-rx":
            secondary_rx.receive(station, sys.stdout.fileno())
        elif role == "pu-tx":
            primary.transmit(station)
        else:
            primary.receive(station)
