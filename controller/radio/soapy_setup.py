"""Opens a radio through SoapySDR, and refuses one that cannot be set up as asked."""

from typing import Any

from controller.core.errors import ControllerError
from controller.radio.drivers import driver_named, usual_antenna
from controller.radio.settings import Settings, Station


class TunedDevice:
    """A tuned device, and its streams by direction."""

    def __init__(self, settings: Settings, station: Station, transmits: bool) -> None:
        try:
            import SoapySDR
        except ImportError:
            raise ControllerError(
                "SoapySDR is missing: install python3-soapysdr, and make the virtualenv "
                "with --system-site-packages"
            ) from None
        self.api = SoapySDR
        self._settings = settings
        self._station = station
        self.streams: dict[int, Any] = {}
        self.summary: list[str] = []
        try:
            self.device = SoapySDR.Device(station.device)
            self._name = self._driver_name()
            self.driver = driver_named(self._name)
            if transmits and not self.device.hasHardwareTime():
                raise self.refusal("has no hardware clock, so it cannot send timed bursts")
            self._set_up(SoapySDR.SOAPY_SDR_RX, station.rx_antenna, station.rx_gain_db)
            if transmits:
                self._set_up(SoapySDR.SOAPY_SDR_TX, station.tx_antenna, station.tx_gain_db)
            for direction in self.streams:
                self._activate(direction)
        except RuntimeError as error:
            raise self.refusal(f"cannot be opened: {error}") from None

    def restart(self, direction: int) -> None:
        """A stream that is set up anew has forgotten what was queued."""
        try:
            self._close_stream(direction)
            self._open_stream(direction)
            self._activate(direction)
        except RuntimeError as error:
            raise self.refusal(f"cannot be started again: {error}") from None

    def close(self) -> None:
        for direction in sorted(self.streams):  # the transmitter is 0, and so comes first
            self._close_stream(direction)

    def refusal(self, why: str) -> ControllerError:
        self.close()
        return ControllerError(f"the device {self._station.device!r} {why}")

    def _driver_name(self) -> str:
        given = dict(self.api.KwargsFromString(self._station.device))
        if "driver" not in given:
            given = dict(self.api.Device.enumerate(self._station.device)[0])
        return str(given.get("remote:driver") or given.get("driver", "")).lower()

    def _set_up(self, direction: int, antenna: str | None, gain_db: float | None) -> None:
        device = self.device
        transmits = direction == self.api.SOAPY_SDR_TX
        what = "transmitter" if transmits else "receiver"
        if not device.getNumChannels(direction):
            raise self.refusal(f"has no {what}")
        if transmits and not device.getFullDuplex(direction, 0):
            raise self.refusal("cannot keep its receiver running between bursts")
        self._tune(direction)
        ports = device.listAntennas(direction, 0)
        if antenna is not None and antenna not in ports:
            raise self.refusal(f"has no port {antenna!r} on its {what}, only {', '.join(ports)}")
        antenna = antenna or usual_antenna(
            self._name, device.getHardwareKey(), self._settings.frequency_hz, transmits=transmits
        )
        if antenna in ports:
            device.setAntenna(direction, 0, antenna)
        if gain_db is not None:
            device.setGain(direction, 0, gain_db)
        self._open_stream(direction)
        self.summary.append(
            f"{what} at {device.getSampleRate(direction, 0):g} S/s and "
            f"{device.getFrequency(direction, 0) / 1e6:g} MHz, "
            f"port {device.getAntenna(direction, 0) or 'unnamed'}, "
            f"gain {device.getGain(direction, 0):g} dB"
        )

    def _tune(self, direction: int) -> None:
        device = self.device
        rate = self._settings.sample_rate
        frequency = self._settings.frequency_hz
        try:
            device.setSampleRate(direction, 0, rate)
        except RuntimeError:  # as a bladeRF does, where others take the nearest
            ranges = device.getSampleRateRange(direction, 0)
            offered = min((each.minimum() for each in ranges), default=0.0)
        else:
            offered = device.getSampleRate(direction, 0)
        if abs(offered - rate) > max(1e-6 * rate, 1.0):  # a Pluto rounds what it reads back down
            raise self.refusal(
                f"cannot sample at {rate:g} S/s; it offers {offered:g}. "
                "Change sample_rate, for all four programs"
            )
        device.setFrequency(direction, 0, frequency)
        if abs((tuned := device.getFrequency(direction, 0)) / frequency - 1) > 1e-6:
            raise self.refusal(f"cannot tune to {frequency:g} Hz; it offers {tuned:g}")

    def _open_stream(self, direction: int) -> None:
        arguments = self.driver.stream_args | self._station.stream_args
        stream = self.device.setupStream(direction, self.api.SOAPY_SDR_CF32, [0], arguments)
        self.streams[direction] = stream

    def _activate(self, direction: int) -> None:
        if failure := self.device.activateStream(self.streams[direction]):
            raise self.refusal(f"cannot start a stream: {self.api.errToStr(failure)}")

    def _close_stream(self, direction: int) -> None:
        stream = self.streams.pop(direction)
        self.device.deactivateStream(stream)
        self.device.closeStream(stream)
