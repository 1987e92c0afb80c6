"""The line that a program prints each second."""

from controller.core.maths.units import to_db
from controller.modem.ofdm.slot import FFT_SIZE
from controller.radio.control import Control
from controller.radio.settings import Settings
from controller.radio.sync import Synchroniser


def describe_lock(sync: Synchroniser, settings: Settings) -> str:
    offset_hz = sync.offset * settings.sample_rate / FFT_SIZE
    ppm = 1e6 * offset_hz / settings.frequency_hz
    return f"locked, {offset_hz:+.0f} Hz ({ppm:+.2f} ppm), PU at {to_db(sync.snr):.0f} dB"


def status_line(
    *, lock: str | None, kbits: float, late: int, dropped: int, control: Control, note: str | None
) -> str:
    counts = f"late {late}, dropped {dropped}, junk {control.junk}, unsent {control.unsent}"
    return "; ".join(part for part in (lock, f"{kbits:.1f} kbit/s", counts, note) if part)
