"""What the four programs share: a device, the control channel, the lock and a status line."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from controller.modem.ofdm.receiver import compile_all
from controller.modem.ofdm.slot import FFT_SIZE
from controller.radio.control import Control
from controller.radio.devices import Device, ZmqDevice
from controller.radio.frame import Samples
from controller.radio.settings import Role, Settings
from controller.radio.soapy import SoapyDevice
from controller.radio.sync import Slot, Synchroniser

AHEAD = 4  # slots from the one just heard to the one whose burst is handed to the device


class Station:
    def __init__(self, role: Role, settings: Settings, device: Device, control: Control) -> None:
        self.settings, self.device, self.control = settings, device, control
        self.sync, self._role = Synchroniser(), role
        self.bits = 0  # delivered
        self.late = 0  # bursts or messages that missed their slot
        self.note = ""  # what else the status line says
        self._samples, self._shown_at = 0, time.monotonic()

    def blocks(self) -> Iterator[tuple[int, Samples]]:
        """Each with the time of its first sample. One is empty if the device had nothing."""
        while True:
            start, samples = self.device.read()
            self._samples += len(samples)
            if time.monotonic() - self._shown_at >= 1:
                print(self._status(), file=sys.stderr, flush=True)
                self._shown_at, self._samples, self.bits = time.monotonic(), 0, 0
            yield start, samples

    def slots(self) -> Iterator[Slot | None]:
        """None for each block of samples that passes without a lock, or is empty."""
        for start, samples in self.blocks():
            if len(samples):
                yield from self.sync.feed(start, samples)
            if not (self.sync.is_locked and len(samples)):
                yield None

    def _status(self) -> str:
        sync, rate = self.sync, self.settings.sample_rate
        if not self._samples:
            return f"{self._role}: NO SAMPLES from the device"
        lock = "sets the clock" if self._role == "pu-tx" else "SEARCHING for the PU"
        if sync.is_locked:
            offset_hz = sync.offset * rate / FFT_SIZE
            lock = (
                f"locked, {offset_hz:+.0f} Hz ({1e6 * offset_hz / self.settings.frequency_hz:+.2f} "
                f"ppm), PU at {10 * math.log10(sync.snr or 1e-3):.0f} dB"
            )
        return (
            f"{self._role}: {lock}; {self.bits * rate / self._samples / 1000:.1f} kbit/s; "
            f"late {self.late}, dropped {sync.dropped}, junk {self.control.junk}, "
            f"unsent {self.control.unsent}{self.note and '; '}{self.note}"
        )


@contextmanager
def opened(role: Role, settings: Settings, token: str | None) -> Iterator[Station]:
    """However the block ends, the transmitter is stopped."""
    own, transmits = settings.station(role), role.endswith("tx")
    with ExitStack() as stack:
        control = stack.enter_context(closing(Control(settings, role, token)))
        compile_all()
        device: Device
        if own.device == "zmq":
            device = ZmqDevice(own, transmits)
        else:
            device = SoapyDevice(settings, own, transmits)
        yield Station(role, settings, stack.enter_context(closing(device)), control)
