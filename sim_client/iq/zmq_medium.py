"""A channel in another program, such as deploy/gnuradio/channel.py, over ZeroMQ streams."""

import numpy as np
import zmq

from controller import ControllerError
from controller.modem import SLOT_SAMPLES
from sim_client.iq.medium import Heard, Samples

# Silence after each slot pushes its end through the filters, which hold a few samples back.
_GUARD = np.zeros(32, np.complex64)
_PATIENCE_MS = 20_000


class ZmqMedium:
    """Pushes to PREFIX-su, -pu and -twin, and pulls from PREFIX-at_su, -at_pu and -at_twin."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._context = zmq.Context()
        self._outputs = [self._socket(zmq.PUSH, name) for name in ("su", "pu", "twin")]
        self._inputs = [self._socket(zmq.PULL, name) for name in Heard._fields]
        self._received = [b""] * len(self._inputs)
        self._skip = 0

    def carry(self, su: Samples, pu: Samples, twin: Samples) -> Heard:
        try:
            for output, samples in zip(self._outputs, (su, pu, twin), strict=True):
                output.send(samples.tobytes() + _GUARD.tobytes())
            heard = Heard(*(self._read(index) for index in range(len(self._inputs))))
        except zmq.Again:
            raise ControllerError(f"no flowgraph answers at {self._prefix}") from None
        self._skip = _GUARD.nbytes
        return heard

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _socket(self, kind: int, name: str) -> "zmq.Socket[bytes]":
        socket: zmq.Socket[bytes] = self._context.socket(kind)
        socket.rcvtimeo = _PATIENCE_MS
        socket.sndtimeo = _PATIENCE_MS
        try:
            # As in GNU Radio, the end that pushes is the one that listens.
            (socket.bind if kind == zmq.PUSH else socket.connect)(f"ipc://{self._prefix}-{name}")
        except zmq.ZMQError as error:
            raise ControllerError(f"--zmq: {error}") from None
        return socket

    def _read(self, index: int) -> Samples:
        received = self._received[index]
        end = self._skip + SLOT_SAMPLES * _GUARD.itemsize
        while len(received) < end:
            received += self._inputs[index].recv()
        self._received[index] = received[end:]
        return np.frombuffer(received[self._skip : end], np.complex64)
