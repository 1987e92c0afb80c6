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

    @property
    def sample_rate(self) -> int:
        """It makes the carriers 15 kHz apart."""
        return 15_000 * self.fft_size


OFDM = Waveform(
    *(modem.SLOT_SAMPLES, FFT_SIZE, modem.DATA_SYMBOLS, modem.RATES),
    *((4.0, 7.0), (0, 1.3, 2.9, 5.0), 0, 0.05),
)
# The echoes spread by 250 ns, and 300 Hz is a phone's 0.1 ppm at 3 GHz.
NR = Waveform(
    *(PUSCH.slot_samples, PUSCH.numerology.size, len(SECONDARY.pusch.data), SECONDARY.rates),
    *((4.5, 5.5), (0, 0.4, 0.9, 1.6), 3, 0.02),
)
WAVEFORMS: dict[WaveformName, Waveform] = {"ofdm": OFDM, "nr": NR}
