"""The air's end of one radio's ZeroMQ streams, with that radio's own clock."""

import math
import time

import numpy as np
import zmq

from controller import ControllerError
from controller.radio.frame import FRAME, Samples
from controller.radio.settings import Station

_PATIENCE_S = 3  # after which a radio is taken for switched off, and the air goes on
_PRIMING_S = 1  # after which one that has never sent ahead is taken to wait for samples


class Port:
    """The radio's sample n is at the air's time `origin + n / speed`, in both directions."""

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        station: Station,
        ppm: float,
        transmits: bool,
    ) -> None:
        self.speed = 1 + ppm / 1e6
        self.origin = 0.0
        self.is_on = False
        self._context = context
        self._tx_address = station.tx if transmits else None
        self._rx = context.socket(zmq.ROUTER)
        self._tx = context.socket(zmq.DEALER)
        try:
            self._rx.bind(str(station.rx))
        except zmq.ZMQError as error:
            raise ControllerError(f"cannot bind {station.rx}: {error.strerror}") from None
        self._peer = b""
        self._is_asking = False
        self.received = 0
        self._leads = False  # it has sent well beyond what it has received, as ours do at once
        self._sent = np.zeros(0, np.complex64)
        self._sent_from = 0

    def own_time(self, air_time: float) -> float:
        return (air_time - self.origin) * self.speed

    def await_request(self, now: float, delay: float) -> None:
        """Wait until the radio wants more samples. One that is new starts after this delay."""
        if self._is_asking or not self._rx.poll(1000 * _PATIENCE_S if self.is_on else 0):
            self.is_on = self._is_asking
            return
        peer = self._rx.recv_multipart()[0]
        if peer != self._peer:
            self._peer = peer
            self.received = 0
            self._sent = self._sent[:0]
            self._sent_from = 0
            now += delay
            self._leads = False
            if self._tx_address:
                self._tx.close()
                self._tx = self._context.socket(zmq.DEALER)
                self._tx.connect(self._tx_address)
                self._tx.send_multipart([b"", b"\xff"])
        elif self.is_on:
            self._is_asking = True
            return
        self.origin = now - self.received / self.speed
        self.is_on = True
        self._is_asking = True

    def answer(self, samples: Samples) -> None:
        self._rx.send_multipart([self._peer, b"", samples.tobytes()])
        self.received += len(samples)
        self._is_asking = False

    def fetch(self, until: float) -> None:
        """Get what it sends, up to that time of the air's."""
        end = math.ceil(self.own_time(until))
        began = time.monotonic()
        has_primed = False
        while self._tx_address and self.is_on and self._sent_from + len(self._sent) < end:
            if self._tx.poll(100):
                self._take_samples()
            elif not (self._leads or has_primed) and time.monotonic() - began > _PRIMING_S:
                # srsRAN sends only as far as it has received. Let its receiver lag by some zeros.
                self._rx.send_multipart([self._peer, b"", bytes(8 * 3 * FRAME)])
                self._is_asking = False
                has_primed = True
                self.await_request(until, delay=0)
            elif time.monotonic() - began > _PATIENCE_S or self._rx.poll(0):  # dead, or begun again
                self.is_on = False
                self.answer(np.zeros(0, np.complex64))  # or one that only froze could not ask again

    def _take_samples(self) -> None:
        news = np.frombuffer(self._tx.recv_multipart()[-1], np.complex64)
        self._tx.send_multipart([b"", b"\xff"])
        old = max(len(self._sent) - 6 * FRAME, 0)
        self._sent = np.append(self._sent[old:], news)
        self._sent_from += old
        self._leads |= self._sent_from + len(self._sent) > self.received + FRAME

    def sent(self, first: int, count: int) -> Samples:
        """By its own clock, with zeros where nothing is known."""
        samples = np.zeros(count, np.complex64)
        at = first - self._sent_from
        known = self._sent[max(at, 0) : max(at + count, 0)] if self.is_on else samples[:0]
        samples[max(-at, 0) :][: len(known)] = known
        return samples
