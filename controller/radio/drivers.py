"""What suits each of SoapySDR's drivers. All of it is from their source, and none from hardware."""

from typing import NamedTuple


class Driver(NamedTuple):
    stream_args: dict[str, str]  # for buffers shorter than a slot
    buffer_advice: str
    names_late_bursts: bool = False  # its TIME_ERROR bears the time of the samples that were late
    # Samples that it may hold back until a buffer is full, and then sends late without a word.
    silent_buffer: int = 0


_UNKNOWN = Driver({}, "shorten its buffer with stream_args, if the driver has such an argument")
_DRIVERS = {
    "uhd": Driver(
        {"spp": "688", "underflow_policy": "next_packet"},
        "lower spp in stream_args",
        names_late_bursts=True,
    ),
    "lime": Driver({"latency": "0"}, "set latency to 0 in stream_args"),
    "bladerf": Driver(
        {"buflen": "1024"}, "a newer bladeRF's buffer is 2,048 at least", silent_buffer=2048
    ),
    "plutosdr": Driver({"bufflen": "1024"}, "lower bufflen in stream_args"),
    "rtlsdr": Driver({"bufflen": "2048"}, "lower bufflen in stream_args, which is in bytes"),
    "hackrf": Driver({}, "a HackRF's buffer is fixed, so use another radio"),
}
# A LimeSDR USB's ports, and the band in Hz for which each is taken.
_LIME_RX = (("LNAW", 0.0, 1.5e9), ("LNAH", 1.5e9, 1e11))
_LIME_TX = (("BAND1", 0.0, 2e9), ("BAND2", 2e9, 1e11))


def driver_named(name: str) -> Driver:
    return _DRIVERS.get(name, _UNKNOWN)


def usual_antenna(name: str, hardware: str, frequency_hz: float, *, transmits: bool) -> str | None:
    """None leaves it to the driver. A LimeSDR Mini chooses by the frequency itself."""
    if name == "uhd":
        return "TX/RX" if transmits else "RX2"
    if name == "lime" and "mini" not in hardware.lower():
        ports = _LIME_TX if transmits else _LIME_RX
        return next(port for port, low, high in ports if low <= frequency_hz <= high)
    return None
