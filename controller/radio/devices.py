"""What the programs need of a radio, and the virtual one: ZeroMQ, as srsRAN uses it."""

from typing import Protocol

import numpy as np
import zmq

from controller.errors import ControllerError
from controller.radio.frame import FRAME, Samples
from controller.radio.settings import Station

_LEAD = 2 * FRAME  # samples by which a virtual transmitter runs ahead of its receiver
_WAIT_MS = 200


class Device(Protocol):
    """Time is counted in samples, on one clock for both directions."""

    is_real_time: bool

    def read(self) -> tuple[int, Samples]:
        """The time of the first sample, and as many as there are; none after a short wait."""

    def write(self, time: int, samples: Samples) -> bool:
        """Send a burst at that time, or not at all if it is too late for that."""

    def close(self) -> None:
        """Stop the transmitter."""


class ZmqDevice:
    """The transmitter binds REP, the receiver connects REQ, and each reply is cf32 samples."""

    is_real_time = False

    def __init__(self, station: Station, transmits: bool) -> None:
        if transmits and station.tx is None:
            raise ControllerError("this program transmits, so its device zmq needs tx")
        self._context, self._poller = zmq.Context(), zmq.Poller()
        self._context.linger = 0
        self._rx, self._tx = self._context.socket(zmq.REQ), self._context.socket(zmq.REP)
        try:
            self._rx.connect(address := str(station.rx))
            if transmits:
                self._tx.bind(address := str(station.tx))
        except zmq.ZMQError as error:
            self.close()
            raise ControllerError(f"cannot use {address}: {error.strerror}") from None
        self._poller.register(self._rx, zmq.POLLIN)
        self._poller.register(self._tx, zmq.POLLIN)
        self._received = self._sent = 0
        self._has_asked = self._is_asked = False
        self._waiting = np.zeros(0, np.complex64)  # to be sent, from `_sent` on

    def read(self) -> tuple[int, Samples]:
        while True:
            if self._is_asked and (count := self._received + _LEAD - self._sent) > 0:
                ready, self._waiting = self._waiting[:count], self._waiting[count:]
                self._tx.send(ready.tobytes() + bytes(8 * (count - len(ready))))
                self._sent, self._is_asked = self._sent + count, False
            if not self._has_asked and self._rx.poll(0, zmq.POLLOUT):
                self._rx.send(b"\xff")
                self._has_asked = True
            events = dict(self._poller.poll(_WAIT_MS))
            if self._tx in events:
                self._tx.recv()
                self._is_asked = True
            elif self._rx in events:
                reply, self._has_asked = self._rx.recv(), False
                if len(reply) % 8:
                    raise ControllerError("ZeroMQ brought something other than cf32 samples")
                self._received += len(reply) // 8
                return self._received - len(reply) // 8, np.frombuffer(reply, np.complex64)
            else:
                return self._received, np.zeros(0, np.complex64)

    def write(self, time: int, samples: Samples) -> bool:
        if (gap := time - self._sent - len(self._waiting)) < 0:
            return False
        self._waiting = np.concatenate((self._waiting, np.zeros(gap, np.complex64), samples))
        return True

    def close(self) -> None:
        self._context.destroy()
