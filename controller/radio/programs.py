"""Starts one of the four programs."""

import signal
import sys
from pathlib import Path

from controller.radio import primary, secondary_rx, secondary_tx
from controller.radio.settings import Role, read_settings
from controller.radio.station import opened


def run(role: Role, config: Path, token: str | None) -> None:
    for stop in (signal.SIGTERM, signal.SIGHUP):  # unwind as on Ctrl-C, which closes the device
        signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    settings = read_settings(config)
    if role == "su-tx":
        secondary_tx.prepare_link(settings, token)
    with opened(role, settings, token) as station:
        if role == "su-tx":
            secondary_tx.transmit(station, token, sys.stdin.fileno())
        elif role == "su-rx":
            secondary_rx.receive(station, sys.stdout.buffer)
        elif role == "pu-tx":
            primary.transmit(station)
        else:
            primary.receive(station)
