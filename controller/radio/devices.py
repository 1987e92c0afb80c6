"""What the programs need of a radio, and the virtual one: ZeroMQ, as srsRAN uses it."""

from typing import Protocol

import numpy as np
import zmq

from controller.core.errors import ControllerError
from controller.radio.frame import FRAME, Samples
from controller.radio.settings import Station

_LEAD = 2 * FRAME  # samples by which a virtual transmitter runs ahead of its receiver
_WAIT_MS = 200
_NOTHING = np.zeros(0, np.complex64)


class Device(Protocol):
    """Time is counted in samples, on one clock for both directions."""

    is_real_time: bool
    needs_a_pause: bool  # of one slot, after each burst
    summary: str  # the rate, ports and gains that it really has

    def read(self) -> tuple[int, Samples]:
        """The time of the first sample, and as many as there are; none after a short wait."""

    def write(self, time: int, samples: Samples) -> bool:
        """Send a burst at that time, or not at all if it is too late for that."""

    def dropped_bursts(self) -> list[int | None]:
        """The times of those that it took, and has since found to be late. Each is told once.

        None stands for one that the driver could not name.
        """

    def close(self) -> None:
        """Stop the transmitter."""


class ZmqDevice:
    """The transmitter binds REP, the receiver connects REQ, and each reply is cf32 samples."""

    is_real_time = False
    needs_a_pause = False

    def __init__(self, station: Station, transmits: bool) -> None:
        if transmits and station.tx is None:
            raise ControllerError("this program transmits, so its device zmq needs tx")
        self.summary = f"ZeroMQ, from {station.rx}" + (f" and to {station.tx}" if transmits else "")
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._transmits = transmits
        self._context.linger = 0
        self._context.rcvtimeo = _WAIT_MS
        self._rx = self._context.socket(zmq.REQ)
        self._tx = self._context.socket(zmq.REP)
        try:
            self._rx.connect(address := str(station.rx))
            if transmits:
                self._tx.bind(address := str(station.tx))
        except zmq.ZMQError as error:
            self.close()
            raise ControllerError(f"cannot use {address}: {error.strerror}") from None
        self._poller.register(self._rx, zmq.POLLIN)
        self._poller.register(self._tx, zmq.POLLIN)
        self._received = 0
        self._sent = 0
        self._has_asked = False
        self._is_asked = False
        self._waiting = _NOTHING  # to be sent, from `_sent` on

    def read(self) -> tuple[int, Samples]:
        if not self._has_asked:
            self._rx.send(b"\xff")
            self._has_asked = True
        if self._transmits and not self._serve_until_samples_come():
            return self._received, _NOTHING
        try:
            reply = self._rx.recv()
            self._has_asked = False
        except zmq.Again:
            return self._received, _NOTHING
        if len(reply) % 8:
            raise ControllerError("ZeroMQ brought something other than cf32 samples")
        self._received += len(reply) // 8
        return self._received - len(reply) // 8, np.frombuffer(reply, np.complex64)

    def dropped_bursts(self) -> list[int | None]:
        return []

    def write(self, time: int, samples: Samples) -> bool:
        if (gap := time - self._sent - len(self._waiting)) < 0:
            return False
        self._waiting = np.concatenate((self._waiting, np.zeros(gap, np.complex64), samples))
        return True

    def close(self) -> None:
        self._context.destroy()

    def _serve_until_samples_come(self) -> bool:
        while True:
            if self._is_asked and (count := self._received + _LEAD - self._sent) > 0:
                ready = self._waiting[:count]
                self._waiting = self._waiting[count:]
                self._tx.send(ready.tobytes().ljust(8 * count, b"\0"))
                self._sent += count
                self._is_asked = False
            events = dict(self._poller.poll(_WAIT_MS))
            if self._tx in events:
                self._tx.recv()
                self._is_asked = True
            if self._rx in events or not events:
                return bool(events)
