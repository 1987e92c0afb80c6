"""What the four programs share: a device, the control channel, the lock and a status line."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from controller.radio.control import Control
from controller.radio.devices import Device, ZmqDevice
from controller.radio.frame import Samples
from controller.radio.liveness import Pulse, Watched
from controller.radio.settings import Role, Settings
from controller.radio.soapy import SoapyDevice
from controller.radio.status_line import describe_lock, status_line
from controller.radio.sync import Slot, Synchroniser, compile_all

AHEAD = 4  # slots from the one just heard to the one whose burst is handed to the device

log = logging.getLogger("chaindec.radio")


class Station:
    def __init__(self, role: Role, settings: Settings, device: Device, control: Control) -> None:
        self.settings = settings
        self.device = device
        self.control = control
        self.sync = Synchroniser(needs_samples=role != "su-tx")
        self._role = role
        self.bits = 0  # delivered
        self.late = 0  # bursts that missed their slot
        self.note: str | None = None  # what else the status line says
        self._samples = 0
        self._second = Pulse(1.0)
        self._watched: list[Watched] = []  # a cause before its symptoms
        self._stream = self.watch("NO SAMPLES from the device")
        self._beacon = None if role == "pu-tx" else self.watch("SEARCHING for the PU")
        if device.is_real_time:
            self._stream.note()

    def watch(self, absence: str) -> Watched:
        self._watched.append(Watched(absence, self.settings.patience_s))
        return self._watched[-1]

    def blocks(self) -> Iterator[tuple[int, Samples]]:
        """Each with the time of its first sample. One is empty if the device had nothing."""
        while True:
            start, samples = self.device.read()
            if len(samples):
                self._samples += len(samples)
                self._stream.note()
            if self._second.is_due():
                self.show_status()
            yield start, samples

    def slots(self) -> Iterator[Slot | None]:
        """None for each block of samples that passes without a lock, or is empty."""
        for start, samples in self.blocks():
            if len(samples):
                yield from self.sync.feed(start, samples)
            if not (self.sync.is_locked and len(samples)):
                yield None
            elif self._beacon:
                self._beacon.note()

    def show_status(self, *, is_last: bool = False) -> None:
        """A ControllerError says what has been absent for too long."""
        complaints = [each.complaint() for each in self._watched if not is_last]
        lock = "sets the clock" if self._role == "pu-tx" else None
        if self.sync.is_locked and self._samples:
            lock = describe_lock(self.sync, self.settings)
        line = status_line(
            lock=lock,
            kbits=self.bits * self.settings.sample_rate / max(self._samples, 1) / 1000,
            late=self.late,
            dropped=self.sync.dropped,
            control=self.control,
            note=next(filter(None, complaints), self.note),
        )
        log.info("%s", line)
        self._samples = 0
        self.bits = 0


@contextmanager
def opened(role: Role, settings: Settings, token: str | None) -> Iterator[Station]:
    """However the block ends, the transmitter is stopped."""
    own = settings.station(role)
    transmits = role.endswith("tx")
    with ExitStack() as stack:
        control = stack.enter_context(closing(Control(settings, role, token)))
        log.info("loading the modem; the first time, compiling it takes up to a minute")
        compile_all()
        device: Device
        if own.device == "zmq":
            device = ZmqDevice(own, transmits)
        else:
            device = SoapyDevice(settings, own, transmits, pauses=role == "su-tx")
        stack.enter_context(closing(device))
        log.info("%s", device.summary)
        yield Station(role, settings, device, control)
