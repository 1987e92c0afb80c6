"""The sizes of each waveform that `send` offers."""

from typing import Literal, NamedTuple

from controller import modem
from controller.modem import nr
from controller.modem.ofdm.slot import FFT_SIZE

WaveformName = Literal["ofdm", "nr"]

PUSCH = nr.Pusch()
SECONDARY = nr.Secondary(PUSCH)


class Waveform(NamedTuple):
    slot_samples: int
    fft_size: int
    data_symbols: int  # of the SU
    rates: tuple[float, ...]
    # What the simulated paths do to it. Delays are in samples.
    first_delays: tuple[float, float]
    echo_delays: tuple[float, ...]
    advance: int  # by which transmitters make up for the first delay
    max_offset: float  # of the carrier spacing, for each transmitter at each receiver
    sample_rate: int


def nr_waveform(pusch: nr.Pusch) -> Waveform:
    """The echoes spread by 250 ns at 15 kHz, and 300 Hz is a phone's 0.1 ppm at 3 GHz."""
    secondary = nr.Secondary(pusch)
    size = pusch.numerology.carrier.fft_size
    return Waveform(
        slot_samples=pusch.slot_samples,
        fft_size=size,
        data_symbols=len(secondary.pusch.data),
        rates=secondary.rates,
        first_delays=(4.5, 5.5),
        echo_delays=tuple(delay * size / 128 for delay in (0, 0.4, 0.9, 1.6)),
        advance=3,
        max_offset=0.3 / pusch.spacing_khz,
        sample_rate=pusch.sample_rate,
    )


OFDM = Waveform(
    slot_samples=modem.SLOT_SAMPLES,
    fft_size=FFT_SIZE,
    data_symbols=modem.DATA_SYMBOLS,
    rates=modem.RATES,
    first_delays=(4.0, 7.0),
    echo_delays=(0, 1.3, 2.9, 5.0),
    advance=0,
    max_offset=0.05,
    sample_rate=15_000 * FFT_SIZE,
)
NR = nr_waveform(PUSCH)
WAVEFORMS: dict[WaveformName, Waveform] = {"ofdm": OFDM, "nr": NR}
