"""Real radios, through SoapySDR."""

from typing import Any

import numpy as np

from controller.errors import ControllerError
from controller.radio.frame import FRAME, Samples
from controller.radio.settings import Settings, Station

_WAIT_US = 200_000
_NOTICE = FRAME // 2  # samples: the least by which a burst must precede its time


class SoapyDevice:
    is_real_time = True

    def __init__(self, settings: Settings, station: Station, transmits: bool) -> None:
        try:
            import SoapySDR
        except ImportError:
            raise ControllerError(
                "SoapySDR is missing: install python3-soapysdr, and make the virtualenv "
                "with --system-site-packages"
            ) from None
        self._api, self._name, self._rate = SoapySDR, station.device, settings.sample_rate
        self._streams: dict[int, Any] = {}
        self._next, self._needs_time = 0, transmits
        try:
            self._device = SoapySDR.Device(station.device)
            if transmits and not self._device.hasHardwareTime():
                raise self._refusal("has no hardware clock, so it cannot send timed bursts")
            self._open(SoapySDR.SOAPY_SDR_RX, "receiver", settings, station.rx_gain_db)
            if transmits:
                self._open(SoapySDR.SOAPY_SDR_TX, "transmitter", settings, station.tx_gain_db)
        except RuntimeError as error:
            self.close()
            raise self._refusal(f"cannot be opened: {error}") from None

    def read(self) -> tuple[int, Samples]:
        api, samples = self._api, np.empty(FRAME, np.complex64)
        stream = self._streams[api.SOAPY_SDR_RX]
        result = self._device.readStream(stream, [samples], FRAME, timeoutUs=_WAIT_US)
        if result.ret in (0, api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_OVERFLOW):
            return self._next, samples[:0]  # the next timestamp tells what an overflow lost
        if result.ret < 0:
            raise self._refusal(f"failed to receive: {api.errToStr(result.ret)}")
        if result.flags & api.SOAPY_SDR_HAS_TIME:
            self._next = api.timeNsToTicks(result.timeNs, self._rate)
        elif self._needs_time and not self._next:
            raise self._refusal("gives no timestamps, so a burst cannot be timed")
        self._next += result.ret
        return self._next - result.ret, samples[: result.ret]

    def write(self, time: int, samples: Samples) -> bool:
        api, stream = self._api, self._streams[self._api.SOAPY_SDR_TX]
        if time - _NOTICE < api.timeNsToTicks(self._device.getHardwareTime(), self._rate):
            return False
        flags, time_ns = api.SOAPY_SDR_HAS_TIME, api.ticksToTimeNs(time, self._rate)
        while len(samples):
            done = self._device.writeStream(
                stream, [samples], len(samples), flags | api.SOAPY_SDR_END_BURST, time_ns, _WAIT_US
            ).ret
            if done in (0, api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_TIME_ERROR):
                return False
            if done < 0:
                raise self._refusal(f"failed to transmit: {api.errToStr(done)}")
            samples, flags = samples[done:], 0
        return True

    def close(self) -> None:
        while self._streams:
            _, stream = self._streams.popitem()  # the transmitter first
            self._device.deactivateStream(stream)
            self._device.closeStream(stream)

    def _open(self, direction: int, what: str, settings: Settings, gain_db: float | None) -> None:
        device = self._device
        if not device.getNumChannels(direction):
            raise self._refusal(f"has no {what}")
        if direction == self._api.SOAPY_SDR_TX and not device.getFullDuplex(direction, 0):
            raise self._refusal("cannot keep its receiver running between bursts")
        device.setSampleRate(direction, 0, self._rate)
        device.setFrequency(direction, 0, settings.frequency_hz)
        rate, tuned = device.getSampleRate(direction, 0), device.getFrequency(direction, 0)
        if abs(rate / self._rate - 1) > 1e-6:
            raise self._refusal(f"cannot sample at {self._rate:g} S/s; it offers {rate:g}")
        if abs(tuned / settings.frequency_hz - 1) > 1e-6:
            raise self._refusal(f"cannot tune to {settings.frequency_hz:g} Hz; it offers {tuned:g}")
        if gain_db is not None:
            device.setGain(direction, 0, gain_db)
        self._streams[direction] = device.setupStream(direction, self._api.SOAPY_SDR_CF32)
        if device.activateStream(self._streams[direction]):
            raise self._refusal(f"cannot start its {what}")

    def _refusal(self, why: str) -> ControllerError:
        self.close()
        return ControllerError(f"the device {self._name!r} {why}")
